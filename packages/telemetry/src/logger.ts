import { pino } from "pino";
import { build as pretty } from "pino-pretty";

type Write = (details: object, message: string) => void;

/** The part of a logger that the apps use. */
export interface Log {
  debug: Write;
  info: Write;
  warn: Write;
  error: Write;
}

/** Logs to standard output: JSON when piped, readable on a terminal. */
export function createLogger(level: string, format: "json" | "text" | undefined): Log {
  if ((format ?? (process.stdout.isTTY ? "text" : "json")) === "json") {
    return pino({
      level,
      formatters: { level: (label) => ({ level: label }) },
      timestamp: pino.stdTimeFunctions.isoTime,
    });
  }
  return pino(
    { level },
    pretty({ sync: true, ignore: "pid,hostname", translateTime: "SYS:HH:MM:ss", singleLine: true }),
  );
}
