import { hostname } from "node:os";
import type { Labels } from "@millrace/model";
import type { Read } from "./declaration.ts";
import { httpUrl, integer, labels, milliseconds, port, text } from "./parsers.ts";

export interface WorkerSettings {
  name: string;
  /** This is set only if it was given, since a one-shot command has another default. */
  slots?: number;
  labels: Labels;
  port: number;
  scriptApiUrl?: string;
  defaultShell?: string;
  abortGraceMs: number;
  drainMs: number;
  storedLogBytes: number;
}

export const DEFAULT_SLOTS = 16;

export function readWorkerSettings(read: Read): WorkerSettings {
  const audience = "worker";
  return {
    name: read(
      {
        name: "workerName",
        about: "What the worker is shown as",
        parser: text,
        audience,
        shownDefault: "the host's name",
      },
      hostname(),
    ),
    slots: read(
      {
        name: "slots",
        about: "Steps that a worker runs at once",
        parser: integer(1, 10_000),
        audience,
        variables: ["MAXQ_MAX_CONCURRENT_STEPS", "DAGU_WORKER_MAX_ACTIVE_RUNS"],
        keys: ["worker.maxActiveRuns"],
        shownDefault: String(DEFAULT_SLOTS),
      },
      undefined,
    ),
    labels: read(
      {
        name: "labels",
        about: "The worker's labels, for workerSelector",
        parser: labels,
        audience,
        variables: ["DAGU_WORKER_LABELS"],
        keys: ["worker.labels"],
      },
      {},
    ),
    port: read(
      {
        name: "workerPort",
        about: "Port of a worker's health checks and metrics; 0 picks one",
        parser: port,
        audience,
      },
      0,
    ),
    scriptApiUrl: read(
      {
        name: "scriptApiUrl",
        about: "The API that scripts are given",
        parser: httpUrl,
        audience,
        variables: ["MAXQ_API_URL"],
        shownDefault: "the worker's private port",
      },
      undefined,
    ),
    defaultShell: read(
      {
        name: "defaultShell",
        about: "Shell of the flows that name none",
        parser: text,
        audience,
        variables: ["DAGU_DEFAULT_SHELL"],
        shownDefault: "$SHELL",
      },
      undefined,
    ),
    abortGraceMs: read(
      {
        name: "abortGraceMs",
        about: "Time from SIGTERM to SIGKILL for a script",
        parser: milliseconds(0),
        audience,
        variables: ["MAXQ_ABORT_GRACE_MS"],
      },
      5000,
    ),
    drainMs: read(
      {
        name: "drainMs",
        about: "How long a worker that is told to stop lets its work finish",
        parser: milliseconds(0),
        audience,
      },
      30_000,
    ),
    storedLogBytes: read(
      {
        name: "storedLogBytes",
        about: "Bytes of each log that the database keeps; of a longer one, its head and tail",
        parser: integer(1024),
        audience,
      },
      64 * 1024 * 1024,
    ),
  };
}
