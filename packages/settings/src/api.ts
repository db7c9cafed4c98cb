import type { Read } from "./declaration.ts";
import { integer, port, queueLimits, text, timeZone, toggle } from "./parsers.ts";

export interface ApiSettings {
  host: string;
  port: number;
  logCaptureBytes: number;
  timeZone?: string;
  /** How many runs of each named queue may be active. */
  queues: Map<string, number>;
  queuesEnabled: boolean;
}

export function readApiSettings(read: Read): ApiSettings {
  const audience = "api";
  return {
    host: read(
      {
        name: "host",
        about: "Address to listen on",
        parser: text,
        audience: "server",
        variables: ["MAXQ_HOST", "DAGU_HOST", "DAGU__ADMIN_HOST"],
      },
      "127.0.0.1",
    ),
    port: read(
      {
        name: "port",
        about: "Port of the API and the UI; 0 picks one",
        parser: port,
        audience,
        variables: ["MAXQ_PORT", "MAXQ_SERVER_PORT", "DAGU_PORT", "DAGU__ADMIN_PORT"],
      },
      3000,
    ),
    logCaptureBytes: read(
      {
        name: "logCaptureBytes",
        about: "Bytes of stdout and of stderr that a run or a step shows in its JSON",
        parser: integer(0),
        audience,
        variables: ["MAXQ_MAX_LOG_CAPTURE"],
      },
      8192,
    ),
    timeZone: read(
      {
        name: "tz",
        about: "Time zone of schedules that name none",
        parser: timeZone,
        audience,
        variables: ["DAGU_TZ"],
        shownDefault: "the machine's",
      },
      undefined,
    ),
    queues: read(
      {
        name: "queueLimits",
        about: "How many runs of each named queue may be active",
        parser: queueLimits,
        audience,
        keys: ["queues.config"],
      },
      new Map<string, number>(),
    ),
    queuesEnabled: read(
      {
        name: "queuesEnabled",
        about: "Whether runs can be enqueued",
        parser: toggle,
        audience,
        variables: ["DAGU_QUEUE_ENABLED"],
        keys: ["queues.enabled"],
      },
      true,
    ),
  };
}
