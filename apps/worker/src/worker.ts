import { once } from "node:events";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import type { Consumer, Engine, Orders } from "@millrace/engine";
import { UserError } from "@millrace/model";
import type { StopReason } from "@millrace/runner";
import { type Settings, withoutCredentials } from "@millrace/settings";
import type { Log } from "@millrace/telemetry";
import type { WorkerContext } from "./attempt.ts";
import { AttemptReconciler } from "./attempt-reconciler.ts";
import { Folders } from "./files/folders.ts";
import { Health } from "./health.ts";
import { Lease } from "./lease.ts";
import { OrphanContainers } from "./orphan-containers.ts";
import type { Launcher } from "./process/launcher.ts";
import { Runners } from "./runners.ts";
import { Slots } from "./slots.ts";

export interface WorkerOptions {
  engine: Engine;
  settings: Settings;
  log: Log;
  launcher: Launcher;
  slots: number;
  /** This is true for a one-shot command's worker. Its runs cannot move, so its steps outlive its lease. */
  solo: boolean;
  /** The address under which scripts reach the script routes, which act for this worker. */
  scriptApi(worker: Worker): Promise<string>;
  /** Whether the API cannot reach this installation's database either. It does not throw. */
  confirmOutage(installationId: string, isOnlyWorker: boolean): Promise<boolean>;
}

function healthOf({ settings, launcher, log }: WorkerOptions): Health {
  const folders = [
    { path: settings.logDir, setting: "MILLRACE_LOG_DIR" },
    { path: join(settings.dataDir, "runs"), setting: "MILLRACE_DATA_DIR" },
    { path: launcher.tempDir, mode: 0o700, setting: "TMPDIR" },
  ];
  return new Health(settings.flowsRoot, folders, log);
}

/** Claims steps and runs them, for as long as it holds a lease. */
export class Worker {
  readonly lease: Lease;
  readonly slots: Slots;
  readonly health?: Health;
  draining = false;
  readonly #options: WorkerOptions;
  readonly #consumer: Consumer;
  readonly #runners: Runners;
  readonly #reconciler: AttemptReconciler;
  readonly #orphanContainers: OrphanContainers;
  readonly #env: Record<string, string>;
  readonly #folders: Folders;
  readonly #giveUp: AbortController;
  #stopListening?: () => Promise<void>;
  #closing = false;

  private constructor(options: WorkerOptions, health: Health | undefined, folders: Folders, giveUp: AbortController) {
    const { settings, engine } = options;
    this.#options = options;
    this.#env = withoutCredentials(process.env, settings);
    this.#runners = new Runners(() => options.scriptApi(this), settings.worker.abortGraceMs);
    this.#folders = folders;
    this.#giveUp = giveUp;
    this.health = health;
    this.lease = new Lease(options, {
      files: { disk: folders.disk.id, runRoots: folders.locations.ownRoots },
      status: () => ({ draining: this.draining, fault: this.health?.recheck() ?? null }),
      onOrders: (orders, askedAt) => this.#applyOrders(orders, askedAt),
      onLost: () => this.#stopAll("lost", true),
    });
    this.slots = new Slots(options.slots, {
      identity: () => this.lease.identity,
      takes: () => this.takes,
      workerContext: () => this.#workerContext(),
      runnerFor: (claim) => this.#runners.for(claim),
    });
    this.#reconciler = new AttemptReconciler(engine, this.slots);
    this.#orphanContainers = new OrphanContainers(options, this.#env);
    this.slots.events.on("finished", ({ run }, _result, _durationMs, runEnded) => {
      if (runEnded) engine.inBackground(() => this.#release(run.id));
    });
    this.#consumer = engine.workers.consumeJobs({
      untilFree: (retired) =>
        this.slots.until(() => this.slots.busy < this.slots.size && this.takes !== "none", retired),
      onJob: (job) => this.slots.take(job),
    });
  }

  static async start(options: WorkerOptions): Promise<Worker> {
    const health = options.solo ? undefined : healthOf(options);
    const fault = health?.find();
    if (fault) throw new UserError(fault);
    const giveUp = new AbortController();
    const [folders] = await Promise.all([Folders.open(options, giveUp.signal), options.engine.files.prepareStore()]);
    const worker = new Worker(options, health, folders, giveUp);
    await options.launcher.supervisor.untilReady();
    await worker.lease.start();
    worker.#stopListening = options.engine.workers.listenForOrders(
      (id) => id === worker.lease.identity.id,
      worker.lease.beat,
    );
    return worker;
  }

  get takes(): "any" | "pinned" | "none" {
    if (this.#closing || !this.lease.isValid || this.health?.fault) return "none";
    return this.draining || this.#options.solo ? "pinned" : "any";
  }

  #workerContext(): WorkerContext {
    const { settings, launcher, solo } = this.#options;
    const { flowsRoot, logDir, dialect, limits, worker } = settings;
    const { identity } = this.lease;
    const { id: workerId, installationId } = identity;
    const host = {
      workerId,
      installationId,
      flowsRoot,
      logDir,
      dialect,
      limits,
      env: this.#env,
      defaultShell: worker.defaultShell,
      locations: this.#folders.locations,
      tempDir: launcher.tempDir,
      callerDir: solo ? process.cwd() : undefined,
    };
    return {
      options: this.#options,
      host,
      identity,
      folders: this.#folders,
      health: this.health,
      giveUp: this.#giveUp.signal,
    };
  }

  #applyOrders(orders: Orders, askedAt: number): void {
    const { engine } = this.#options;
    const own = new Map(orders.attempts.map((attempt) => [attempt.id, attempt]));
    for (const attempt of this.slots.attempts) {
      const order = own.get(attempt.claim.attemptId);
      if (order?.stop) attempt.stop(order.stop, order.force);
      else if (!order && attempt.claimedAt < askedAt) attempt.stop("lost", true);
    }
    this.#reconciler.reconcile(this.lease.identity.id, orders.attempts);
    this.#orphanContainers.reconcile(this.lease.identity.installationId, orders.orphansSince);
    this.draining ||= orders.draining;
    this.#consumer.serve(orders.tasks);
    this.slots.events.emit("changed");
    engine.inBackground(() => this.#releaseEndedRuns());
  }

  /**
   * Frees the state of runs that have ended elsewhere. A faulty worker also leaves and rejoins, so that its runs can
   * move.
   */
  async #releaseEndedRuns(): Promise<void> {
    const { engine } = this.#options;
    const { id } = this.lease.identity;
    const movesRuns = this.health?.fault && this.slots.busy === 0 && (await engine.workers.hasPinnedRuns(id));
    const held = [...new Set([...this.#runners.heldRuns(), ...this.#folders.heldRuns()])];
    const active = held.length === 0 || movesRuns ? new Set() : await engine.runs.activeAmong(held);
    const inUse = new Set(Array.from(this.slots.attempts, ({ claim }) => claim.run.id));
    for (const runId of held) if (!active.has(runId) && !inUse.has(runId)) await this.#release(runId);
    if (movesRuns) await engine.workers.leave(id);
  }

  #release(runId: string): Promise<void> {
    this.#folders.forget(runId);
    return this.#runners.release(runId);
  }

  /** Commits the files that one of its running attempts has written so far. */
  async checkpoint(attemptId: string): Promise<void> {
    await [...this.slots.attempts].find(({ claim }) => claim.attemptId === attemptId)?.checkpoint();
  }

  /** Gives other workers' paths into runs' folders as they are called here. */
  localPaths(text: string): Promise<string> {
    return this.#folders.locations.localPaths(text);
  }

  #stopAll(reason: StopReason, now: boolean): void {
    for (const attempt of this.slots.attempts) attempt.stop(reason, now);
  }

  /** Takes no new runs, and waits until its steps and the runs that live here are done, or `over` fires. */
  async drain(over: AbortSignal): Promise<void> {
    this.draining = true;
    this.lease.beat();
    const hasRuns = (): Promise<boolean> =>
      this.#options.engine.workers.hasPinnedRuns(this.lease.identity.id).catch(() => false);
    const untilDone = async (): Promise<void> => {
      while (!over.aborted && (this.slots.busy > 0 || (await hasRuns()) || this.slots.busy > 0)) await delay(50);
    };
    if (!over.aborted) await Promise.race([untilDone(), once(over, "abort")]);
  }

  /** Ends what is still running and hands it back, which uses up none of a step's budgets. */
  async stop(): Promise<void> {
    const { settings, launcher } = this.#options;
    const idleWithin = (ms: number): Promise<void> =>
      this.slots.until(() => this.slots.busy === 0, AbortSignal.timeout(ms));
    this.#closing = true;
    await this.#consumer.stop();
    this.#stopAll("interrupted", false);
    await idleWithin(settings.worker.abortGraceMs);
    this.#stopAll("interrupted", true);
    await idleWithin(settings.leaseMs / 2);
    this.#giveUp.abort();
    await Promise.allSettled(this.#runners.heldRuns().map((runId) => this.#runners.release(runId)));
    await Promise.all([launcher.close(), this.#stopListening?.()]);
    await this.lease.end();
    this.#folders.disk.release();
  }
}
