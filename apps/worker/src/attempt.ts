import type { LogChunk } from "@millrace/engine/logs/write";
import type { AttemptResult, Claim } from "@millrace/model";
import { messageOf, UserError } from "@millrace/model";
import type { Exit, Host, Launch, Runner, StopReason } from "./attempt-context.ts";
import type { Health } from "./health.ts";
import { AttemptLogs } from "./logs/attempt-logs.ts";
import type { WorkerOptions } from "./options.ts";
import { recordsFor } from "./records.ts";

export interface Surroundings {
  options: WorkerOptions;
  host: Host;
  /** A one-shot command has none: it has nobody to hand a step back to. */
  health?: Health;
  /** Fires when the worker stops waiting for the database. */
  giveUp: AbortSignal;
}

/** One attempt on this worker, from its claim to its verdict. */
export class Attempt {
  readonly claim: Claim;
  readonly claimedAt = performance.now();
  readonly #token: string;
  readonly #stop = new AbortController();
  readonly #kill = new AbortController();
  /** Why the worker ended it, if that was for reasons of its own. */
  #takenAway?: "interrupted" | "lost";
  #logFault?: unknown;
  #launched = false;
  #over = false;

  constructor(claim: Claim, token: string) {
    this.claim = claim;
    this.#token = token;
  }

  halt(reason: StopReason, now: boolean): void {
    if (this.#over) return;
    if (reason === "lost" || reason === "interrupted") this.#takenAway = this.#takenAway === "lost" ? "lost" : reason;
    this.#stop.abort(reason);
    if (now) this.#kill.abort(reason);
  }

  async #launch({ launcher }: WorkerOptions, launch: Launch): Promise<Exit> {
    const exit = await launcher.launch(launch, this.#kill.signal);
    if (exit === "expired") this.halt("lost", true);
    this.#launched ||= exit === "expired" || exit.kind !== "unstarted";
    return exit === "expired" ? { kind: "signalled", signal: "SIGKILL" } : exit;
  }

  /** The worker's own troubles go before whatever the runner concluded. */
  #judge(verdict: AttemptResult, { health }: Surroundings): AttemptResult {
    if (this.#takenAway === "lost") return { kind: "lost" };
    if (this.#takenAway) return { kind: "interrupted", message: "its worker was shut down", started: true };
    const failed = this.#logFault !== undefined || ("status" in verdict && verdict.status === "failed");
    const neverRan =
      !this.#launched && "error" in verdict && /^(spawn_failed|error)$/.test(verdict.error?.reason ?? "");
    const fault =
      failed && (neverRan || this.#logFault) ? (health?.checkFor(this.claim.run.path) ?? health?.check()) : undefined;
    if (fault && neverRan) return { kind: "interrupted", message: fault, started: false };
    if (this.#logFault === undefined) return verdict;
    return { kind: "end", status: "failed", error: { reason: "log_failed", message: messageOf(this.#logFault) } };
  }

  async run(runner: Runner, surroundings: Surroundings): Promise<{ verdict: AttemptResult; chunks: LogChunk[] }> {
    const { options, host, health, giveUp } = surroundings;
    const { claim } = this;
    const obstacle = this.#takenAway ? "its worker could not start it" : health?.checkFor(claim.run.path);
    if (obstacle) return { verdict: { kind: "interrupted", message: obstacle, started: false }, chunks: [] };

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
      this.halt("stopped", true);
    };
    const logs = new AttemptLogs(destination, onLogFault);
    const records = recordsFor(options, claim, host.workerId, giveUp);
    let verdict: AttemptResult;
    try {
      verdict = await runner.attempt({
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
      verdict = { kind: "end", status: "failed", error: { reason: "error", message: messageOf(error) } };
    }
    // From here on it is only waiting to be recorded, and its result stands whatever becomes of the lease.
    this.#over = true;
    const chunks = await logs.close().catch((error: unknown) => onLogFault(error) ?? []);
    await records.settled();
    return { verdict: this.#judge(verdict, surroundings), chunks };
  }
}
