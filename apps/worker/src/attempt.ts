import type { AttemptReport, Finished, Holder, LogChunk } from "@millrace/engine";
import { retryOnOutage } from "@millrace/engine";
import { BadChunk, Conflict, StoreAway } from "@millrace/files";
import type { AttemptResult, Claim, Failure } from "@millrace/model";
import { messageOf, Refusal, UserError } from "@millrace/model";
import type { Exit, Host, Launch, Runner, StopReason } from "@millrace/runner";
import { CacheOfAttempt } from "./files/attempt-cache.ts";
import { FilesOfAttempt, failureOfFiles, type Redirect } from "./files/attempt-files.ts";
import { FilesElsewhere } from "./files/folder.ts";
import type { Folders } from "./files/folders.ts";
import type { Health } from "./health.ts";
import type { Identity } from "./lease.ts";
import { AttemptLogs } from "./logs/attempt-logs.ts";
import { type AttemptRecords, recordsFor } from "./records.ts";
import type { WorkerOptions } from "./worker.ts";

export interface WorkerContext {
  options: WorkerOptions;
  host: Host;
  identity: Identity;
  folders: Folders;
  /** A one-shot command has no health check, since no other worker could take its steps. */
  health?: Health;
  /** Fires when the worker stops waiting for the database. */
  giveUp: AbortSignal;
}

/** What an attempt has to tell the engine. */
export type Ending = Pick<AttemptReport, "result" | "chunks" | "folders" | "cacheEntry" | "holder">;

const SHUT_DOWN: AttemptResult = { kind: "interrupted", message: "its worker was shut down", started: true };

/** What an attempt that comes to nothing has written is undone. */
function counts({ kind }: AttemptResult): boolean {
  return kind !== "lost" && kind !== "interrupted";
}

/** One attempt on this worker, from its claim to its result. */
export class Attempt {
  readonly claim: Claim;
  readonly claimedAt = performance.now();
  readonly cache: CacheOfAttempt;
  readonly #token: string;
  readonly #context: WorkerContext;
  readonly #records: AttemptRecords;
  readonly #files: FilesOfAttempt;
  readonly #stop = new AbortController();
  readonly #kill = new AbortController();
  /** It fires if an operator will not wait for the attempt's files to be stored. */
  readonly #abandon = new AbortController();
  /** This is set if the worker ended the attempt because it is shutting down or has lost its lease. */
  #revoked?: "interrupted" | "lost";
  /** This is set if its run is being stopped, even after its process has ended. */
  #stopOrder?: "stopped" | "timeout";
  #redirect?: Redirect;
  #logFault?: unknown;
  #launched = false;
  #over = false;

  constructor(claim: Claim, token: string, context: WorkerContext) {
    const { options, identity, folders, giveUp } = context;
    this.claim = claim;
    this.#token = token;
    this.#context = context;
    this.#records = recordsFor(options, claim, identity.id, giveUp);
    this.#files = new FilesOfAttempt({
      options,
      folders,
      claim,
      hashKey: identity.hashKey,
      note: this.#records.note,
      stop: this.#stop.signal,
      abandon: this.#abandon.signal,
      giveUp,
      isStopping: () => this.#stopOrder !== undefined,
      onRedirect: (redirect) => {
        this.#redirect = redirect;
        this.#stop.abort("interrupted");
      },
    });
    this.cache = new CacheOfAttempt(options, claim, this.#files);
  }

  stop(reason: StopReason, now: boolean): void {
    if (reason === "stopped" || reason === "timeout") this.#stopOrder = reason;
    if (this.#over && now && reason === "stopped")
      this.#abandon.abort(new UserError("it was killed before its files were stored"));
    if (this.#over) return;
    if (reason === "lost" || reason === "interrupted") this.#revoked = this.#revoked === "lost" ? "lost" : reason;
    if (reason === "lost") this.#files.expectLeave();
    this.#stop.abort(reason);
    if (now) this.#kill.abort(reason);
  }

  async #launch(launch: Launch): Promise<Exit> {
    const exit = await this.#context.options.launcher.launch(launch, this.#kill.signal);
    if (exit === "expired") this.stop("lost", true);
    this.#launched ||= exit === "expired" || exit.kind !== "unstarted";
    return exit === "expired" ? { kind: "signalled", signal: "SIGKILL" } : exit;
  }

  /** Overrides the runner's result if the worker lost its lease, shut down, is unhealthy or could not write the log. */
  #finalResult(result: AttemptResult): AttemptResult {
    const { health } = this.#context;
    if (this.#revoked === "lost") return { kind: "lost" };
    if (this.#revoked) return SHUT_DOWN;
    if (this.#redirect) return { kind: "interrupted", message: this.#redirect.message, started: this.#launched };
    const failed = this.#logFault !== undefined || ("status" in result && result.status === "failed");
    const neverRan = !this.#launched && "error" in result && /^(spawn_failed|error)$/.test(result.error?.reason ?? "");
    const fault =
      failed && (neverRan || this.#logFault) ? (health?.checkFor(this.claim.run.path) ?? health?.check()) : undefined;
    if (fault && neverRan) return { kind: "interrupted", message: fault, started: false };
    if (this.#logFault === undefined) return result;
    return { kind: "end", status: "failed", error: { reason: "log_failed", message: messageOf(this.#logFault) } };
  }

  #resultOfError(error: unknown): AttemptResult {
    const { claim } = this;
    if (this.#stop.signal.aborted && (error === this.#stop.signal.reason || error instanceof StoreAway)) {
      if (this.#stopOrder !== "timeout") return { kind: "end", status: "aborted" };
      return { kind: "end", status: "failed", error: { reason: "timeout", message: "the run went over its timeout" } };
    }
    if (error instanceof Conflict || error instanceof FilesElsewhere || error instanceof BadChunk)
      return { kind: "end", status: "failed", error: failureOfFiles(error) };
    if (!(error instanceof UserError))
      this.#context.options.log.error({ err: error, run: claim.run.id, step: claim.step.key }, "an attempt broke down");
    return { kind: "end", status: "failed", error: { reason: "error", message: messageOf(error) } };
  }

  async run(runner: Runner): Promise<{ result: AttemptResult; chunks: LogChunk[] }> {
    const { options, host, health, giveUp } = this.#context;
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
    const result = await runner
      .attempt({
        claim,
        host,
        records: this.#records,
        files: this.#files,
        cache: this.cache,
        token: this.#token,
        stop: this.#stop.signal,
        kill: this.#kill.signal,
        launch: (launch) => this.#launch(launch),
        openLogs: (files) => logs.open(files),
      })
      .catch((error: unknown) => this.#resultOfError(error));
    await this.#files.untilOpened();
    // The attempt has finished, so its result stands even if the lease is lost before it is recorded.
    this.#over = true;
    const chunks = await logs.close().catch((error: unknown) => onLogFault(error) ?? []);
    await this.#records.flushNotes();
    return { result: this.#finalResult(result), chunks };
  }

  /** Commits what the attempt has written so far, so that the steps which it is about to add find it on any worker. */
  checkpoint(): Promise<void> {
    const { options, giveUp } = this.#context;
    const { run, attemptId } = this.claim;
    return this.#files.checkpoint(async (folders, failure) => {
      if (failure) throw new Refusal("conflict", "FILES_NOT_STORED", failure.message);
      if (folders.length > 0)
        await retryOnOutage(() => options.engine.attempts.checkpoint(run.id, attemptId, folders), giveUp);
      return true;
    });
  }

  /** A step whose files could not be kept has not done its work, whatever its policies say. */
  #resultWithout(result: AttemptResult, error: Failure): AttemptResult {
    if (this.#context.giveUp.aborted) return SHUT_DOWN;
    const exitCode = "exitCode" in result ? result.exitCode : undefined;
    const wasStopped = this.#stopOrder === "stopped" && this.#logFault === undefined;
    if (wasStopped) return { kind: "end", status: "aborted", exitCode, error };
    if (this.#redirect) return { kind: "interrupted", message: this.#redirect.message, started: true };
    const own = "error" in result ? result.error : undefined;
    const both = own ? { ...error, message: `${own.message}, and ${error.message}` } : error;
    return { kind: "end", status: "failed", exitCode, error: both };
  }

  /** Hands its ending to `report`, together with its files, unless its result is one that does not count. */
  async end({ result, chunks }: Ending, report: (ending: Ending) => Promise<Finished>): Promise<Finished> {
    if (!counts(result)) {
      this.#files.leave();
      return report({ result, chunks, holder: this.#revoked ? undefined : this.#redirect?.holder });
    }
    const { identity, options } = this.#context;
    const self: Holder = { id: identity.id, number: identity.number, labels: options.settings.worker.labels };
    let finished: Finished = { recorded: false, runEnded: false };
    await this.#files.finish(async (folders, failure) => {
      const final = failure ? this.#resultWithout(result, failure) : result;
      const holder = folders.some(({ stored }) => !stored) ? self : undefined;
      const ending = { result: final, chunks, folders, holder, cacheEntry: this.cache.entry };
      finished = await report(counts(final) ? ending : { result: final, chunks, holder: this.#redirect?.holder });
      return finished.hasFiles === true;
    });
    if (finished.recorded && this.cache.entry) options.engine.inBackground(options.engine.cache.trim);
    return finished;
  }
}
