import type { FileSettings, Limits } from "@millrace/model";
import { type AccessSettings, readAccessSettings } from "./access.ts";
import { type ApiSettings, readApiSettings } from "./api.ts";
import type { Declaration, Read } from "./declaration.ts";
import { readFileSettings } from "./files.ts";
import { readLimits } from "./limits.ts";
import { integer, milliseconds, oneOf, toggle } from "./parsers.ts";
import { type Places, readPlaces } from "./places.ts";
import { readUiSettings, type UiSettings } from "./ui.ts";
import { readWorkerSettings, type WorkerSettings } from "./worker.ts";

export interface Settings extends Places {
  api: ApiSettings;
  access: AccessSettings;
  ui: UiSettings;
  worker: WorkerSettings;
  files: FileSettings;
  heartbeatMs: number;
  leaseMs: number;
  lostAttempts: number;
  connections: number;
  logLevel: "debug" | "info" | "warn" | "error" | "silent";
  logFormat?: "json" | "text";
  limits: Limits;
}

/** The one declaration of every setting. Values, `--help` and the reference page all come from walking it. */
export function readSettings(read: Read): Settings {
  const audience = "server";
  const debug = read(
    { name: "debug", about: "Short for the log level debug", parser: toggle, audience, variables: ["DAGU_DEBUG"] },
    false,
  );
  const places = readPlaces(read);
  return {
    ...places,
    api: readApiSettings(read),
    access: readAccessSettings(read),
    ui: readUiSettings(read),
    worker: readWorkerSettings(read),
    files: readFileSettings(read, places.databaseUrl),
    heartbeatMs: read(
      { name: "heartbeatMs", about: "Time between a worker's heartbeats", parser: milliseconds(50), audience },
      2000,
    ),
    leaseMs: read(
      {
        name: "leaseMs",
        about: "Silence after which a worker's steps are reclaimed",
        parser: milliseconds(500),
        audience,
      },
      15_000,
    ),
    lostAttempts: read(
      { name: "lostAttempts", about: "A step fails once it has lost this many workers", parser: integer(1), audience },
      3,
    ),
    connections: read(
      { name: "databaseConnections", about: "Size of each process's main pool", parser: integer(1, 1000), audience },
      4,
    ),
    logLevel: read(
      {
        name: "logLevel",
        about: "Least level that is logged",
        parser: oneOf("debug", "info", "warn", "error", "silent"),
        audience,
      },
      debug ? "debug" : "info",
    ),
    logFormat: read(
      {
        name: "logFormat",
        about: "Form of Millrace's own log",
        parser: oneOf("json", "text"),
        audience,
        variables: ["DAGU_LOG_FORMAT"],
        shownDefault: "text on a terminal, else json",
      },
      undefined,
    ),
    limits: readLimits(read),
  };
}

export interface Described extends Declaration {
  shownDefault: string;
}

export function describeSettings(): Described[] {
  const all: Described[] = [];
  readSettings((declaration, fallback) => {
    const plain = typeof fallback === "object" || fallback === undefined ? "" : String(fallback);
    all.push({ ...declaration, shownDefault: declaration.shownDefault ?? plain });
    return fallback;
  });
  return all;
}
