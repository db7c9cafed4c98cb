import type { LogChunk } from "@millrace/engine";
import type { AttemptResult, Claim } from "@millrace/model";
import { messageOf, UserError } from "@millrace/model";
import type { Exit, Host, Launch, Runner, StopReason } from "@millrace/runner";
import type { Health } from "./health.ts";
import { AttemptLogs } from "./logs/attempt-logs.ts";
import { recordsFor } from "./records.ts";
import type { WorkerOptions } from "./worker.ts";

export interface WorkerContext {
  options: WorkerOptions;
  host: Host;
  /** A one-shot command has no health check, since no other worker could take its steps. */
  health?: Health;
  /** Fires when the worker stops waiting for the database. */
  giveUp: AbortSignal;
}

/** One attempt on this worker, from its claim to its result. */
export class Attempt {
  readonly claim: Claim;
  readonly claimedAt = performance.now();
  readonly #token: string;
  readonly #stop = new AbortController();
  readonly #kill = new AbortController();
  /** This is set if the worker ended the attempt because it is shutting down or has lost its lease. */
  #revoked?: "interrupted" | "lost";
  #logFault?: unknown;
  #launched = false;
  #over = false;

  constructor(claim: Claim, token: string) {
    this.claim = claim;
    this.#token = token;
  }

  stop(reason: StopReason, now: boolean): void {
    if (this.#over) return;
    if (reason === "lost" || reason === "interrupted") this.#revoked = this.#revoked === "lost" ? "lost" : reason;
    this.#stop.abort(reason);
    if (now) this.#kill.abort(reason);
  }

  async #launch({ launcher }: WorkerOptions, launch: Launch): Promise<Exit> {
    const exit = await launcher.launch(launch, this.#kill.signal);
    if (exit === "expired") this.stop("lost", true);
    this.#launched ||= exit === "expired" || exit.kind !== "unstarted";
    return exit === "expired" ? { kind: "signalled", signal: "SIGKILL" } : exit;
  }

  /** Overrides the runner's result if the worker lost its lease, shut down, is unhealthy or could not write the log. */
  #finalResult(result: AttemptResult, { health }: WorkerContext): AttemptResult {
    if (this.#revoked === "lost") return { kind: "lost" };
    if (this.#revoked) return { kind: "interrupted", message: "its worker was shut down", started: true };
    const failed = this.#logFault !== undefined || ("status" in result && result.status === "failed");
    const neverRan = !this.#launched && "error" in result && /^(spawn_failed|error)$/.test(result.error?.reason ?? "");
    const fault =
      failed && (neverRan || this.#logFault) ? (health?.checkFor(this.claim.run.path) ?? health?.check()) : undefined;
    if (fault && neverRan) return { kind: "interrupted", message: fault, started: false };
    if (this.#logFault === undefined) return result;
    return { kind: "end", status: "failed", error: { reason: "log_failed", message: messageOf(this.#logFault) } };
  }

  async run(runner: Runner, workerContext: WorkerContext): Promise<{ result: AttemptResult; chunks: LogChunk[] }> {
    const { options, host, health, giveUp } = workerContext;
    const { claim } = this;
    const obstacle = this.#revoked ? "its worker could not start it" : health?.checkFor(claim.run.path);
    if (obstacle) return { result: { kind: "interrupted", message: obstacle, started: false }, chunks: [] };

    const capBytes = options.settings.worker.storedLogBytes;
    const destination = {
      engine: options.engine,
      attemptId: claim.attemptId,
      resumes: claim.step.collecting,
      capBytes,
      giveUp,
    };
    const onLogFault = (error: unknown): void => {
      this.#logFault ??= error;
      this.stop("stopped", true);
    };
    const logs = new AttemptLogs(destination, onLogFault);
    const records = recordsFor(options, claim, host.workerId, giveUp);
    let result: AttemptResult;
    try {
      result = await runner.attempt({
        claim,
        host,
        records,
        token: this.#token,
        stop: this.#stop.signal,
        kill: this.#kill.signal,
        launch: (launch) => this.#launch(options, launch),
        openLogs: (files) => logs.open(files),
      });
    } catch (error) {
      if (!(error instanceof UserError))
        options.log.error({ err: error, run: claim.run.id, step: claim.step.key }, "an attempt broke down");
      result = { kind: "end", status: "failed", error: { reason: "error", message: messageOf(error) } };
    }
    // The attempt has finished, so its result stands even if the lease is lost before it is recorded.
    this.#over = true;
    const chunks = await logs.close().catch((error: unknown) => onLogFault(error) ?? []);
    await records.flushNotes();
    return { result: this.#finalResult(result, workerContext), chunks };
  }
}
