import { randomUUID } from "node:crypto";
import { appendFileSync, existsSync, mkdirSync, renameSync, rmSync } from "node:fs";
import type { Sink } from "@millrace/executors";
import type { Failure, StepResult } from "@millrace/model";
import { hasEnded, type LogLevel, type Stream } from "@millrace/model";
import type { AttemptContext, LogFiles, Records } from "../attempt-context.ts";
import { runLogPath, stepLogPaths } from "../log-paths.ts";
import type { RunSetup } from "./run-setup.ts";

const MESSAGE_CHARACTERS = 2000;

/** These runs already have their log file on this worker. */
const started = new WeakSet<RunSetup>();

/** Writes an attempt's two logs, which are opened on first use, and its entries in the run's log. */
export class StepLogs {
  readonly paths: Record<Stream, string>;
  readonly #context: AttemptContext;
  readonly #setup: RunSetup;
  #sinks: Record<Stream, Sink> | undefined;

  constructor(context: AttemptContext, setup: RunSetup, merged = false) {
    this.#context = context;
    this.#setup = setup;
    this.paths = stepLogPaths(setup.logFolder, context.claim.step, context.claim.attemptNumber, merged);
    if (started.has(setup)) return;
    mkdirSync(setup.logFolder, { recursive: true });
    this.record("info", `running ${setup.flow.name} as ${setup.run.chosenId ?? setup.run.id} on this machine`);
    started.add(setup);
    for (const warning of setup.warnings.splice(0)) this.note("warn", warning);
  }

  /** Only the first call's `copies` count. */
  open(copies?: LogFiles["copies"]): Record<Stream, Sink> {
    this.#sinks ??= this.#context.openLogs({ paths: this.paths, copies, secrets: this.#setup.vault.texts() });
    return this.#sinks;
  }

  /** Masks a message before truncating it, so that no part of a secret is left. */
  shown(message: string): string {
    const masked = this.#setup.vault.mask(message);
    return masked.length > MESSAGE_CHARACTERS
      ? `${[...masked.slice(0, MESSAGE_CHARACTERS)].slice(0, -1).join("")}…`
      : masked;
  }

  /** Writes only to the run's log file. Use it for events that the engine already stores. */
  record(level: LogLevel, message: string): void {
    appendFileSync(runLogPath(this.#setup.logFolder), `${new Date().toISOString()} ${level} ${this.shown(message)}\n`);
  }

  note(level: LogLevel, message: string): void {
    this.#context.records.note(level, this.shown(message));
    this.record(level, message);
  }

  /** Masks a failure for storage. If no process has explained it, it is also written to standard error. */
  failure(failure: Failure): Failure {
    const message = this.shown(failure.message);
    if (!["exit_code", "signal", "timeout"].includes(failure.reason)) this.open().stderr(`${message}\n`);
    this.record("error", `${this.#context.claim.step.key}: ${message}`);
    return { ...failure, message };
  }
}

/** The path of an earlier step's log, which is fetched if the step ran elsewhere. Null if it never ran. */
export async function localLog(
  records: Records,
  setup: RunSetup,
  result: StepResult,
  merged: boolean,
  stream: Stream,
): Promise<string | null> {
  if (result.lastAttempt === null) return null;
  const path = stepLogPaths(setup.logFolder, result, result.lastAttempt.number, merged)[stream];
  if (existsSync(path)) return path;
  if (!hasEnded(result.status) && result.status !== "waiting") return null;
  // The file is renamed into place, so that a concurrent step never reads half of it.
  const partial = `${path}.${randomUUID()}`;
  mkdirSync(setup.logFolder, { recursive: true });
  try {
    appendFileSync(partial, "");
    await records.restoreLog(result.lastAttempt.id, merged ? "stdout" : stream, partial);
    renameSync(partial, path);
  } finally {
    rmSync(partial, { force: true });
  }
  return path;
}
