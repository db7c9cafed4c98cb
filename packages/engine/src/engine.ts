import type { EventEmitter } from "node:events";
import { type AuditedCaller, addAuditEntry, auditOfRun, listAudit } from "./access/audit.ts";
import { addLogin, endLogin, findLiveLogin } from "./access/logins.ts";
import { createToken, findLiveToken, listTokens, revokeToken } from "./access/tokens.ts";
import { checkpointAttempt, disownAttempt, finishAttempt, startAttempt } from "./attempts.ts";
import { type Announcements, Context, type EngineSettings } from "./context.ts";
import type { CommandKind, RequestOf, ResultOf } from "./core/decide.ts";
import { findCached, latestCached, recentCachedOutputs } from "./files/cache.ts";
import { getChunk, putChunk } from "./files/chunks.ts";
import { boundCache, storedBytes } from "./files/collect.ts";
import { fileWarnings, holderOf, listFolder, listRunRoots, readFolder } from "./files/folders.ts";
import { prepareExternalStore } from "./files/stores.ts";
import { editFlows, findFlowId, identifyByName, identifyFlow, identifyFlows } from "./flows.ts";
import { grantPermits } from "./maintenance/admission.ts";
import { cleanUpIfDue, Maintenance } from "./maintenance/maintenance.ts";
import { Outbox } from "./maintenance/outbox.ts";
import { reapDeadCommands, reapDeadWorkers } from "./maintenance/reaper.ts";
import { lastRemoval, removalsAfter } from "./maintenance/removals.ts";
import { Consumer, type ConsumerOptions } from "./queue/consumer.ts";
import { commandRun, startRun } from "./runs.ts";
import { backfill, planBackfill } from "./schedules/backfill.ts";
import { fireSchedules } from "./schedules/fire.ts";
import { databaseNow, listFirings, recentMisses, suspendedFlows } from "./schedules/queries.ts";
import { dueRestarts, finishRestart } from "./schedules/restarts.ts";
import { forgetSchedulesExcept, setSuspended } from "./schedules/state.ts";
import { connect, type DatabaseOptions } from "./store/database.ts";
import { addEntry, listEntries } from "./store/entries.ts";
import { eventsAfter } from "./store/events.ts";
import { dropChunks, logSize, readLog, readLogHeads, storeChunk } from "./store/logs.ts";
import { migrate } from "./store/migrations/migrate.ts";
import { installationId, listLiveWorkers, listWorkers, ping, takeCensus } from "./store/queries/cluster.ts";
import { fingerprintOf } from "./store/queries/fingerprints.ts";
import { activeCounts, lastResults, lastRuns, leadingSteps, recentRuns, runsOfFlow } from "./store/queries/history.ts";
import { familyProgress } from "./store/queries/progress.ts";
import { queueMembers, queuePosition } from "./store/queries/queues.ts";
import * as records from "./store/queries/records.ts";
import {
  countRuns,
  findRun,
  getRun,
  latestRun,
  listChildren,
  listRuns,
  listStages,
  stepsWithRejectedChild,
} from "./store/queries/runs.ts";
import * as stepQueries from "./store/queries/steps.ts";
import * as workers from "./workers.ts";

type Send<Kind extends CommandKind> = (
  runId: string,
  request: RequestOf<Kind>,
  caller?: AuditedCaller,
) => Promise<ResultOf<Kind>>;

/** All that the apps may ask of the engine. Each function is described where it is written. */
export class Engine {
  readonly #context: Context;
  /** It tells of what this process has just committed. */
  readonly emitter: EventEmitter<Announcements>;

  constructor(context: Context) {
    this.#context = context;
    this.emitter = context.emitter;
    const outbox = new Outbox(context);
    context.emitter.on("message", (runId, dueInMs) => outbox.expect(runId, dueInMs));
    context.emitter.on("permit", (name) => context.inBackground(() => grantPermits(context, name)));
  }

  #bind<Args extends unknown[], Result>(work: (context: Context, ...args: Args) => Result): (...args: Args) => Result {
    return (...args) => work(this.#context, ...args);
  }

  #command<Kind extends CommandKind>(kind: Kind): Send<Kind> {
    return (runId, request, caller) => commandRun(this.#context, kind, runId, request, caller);
  }

  readonly runs = {
    start: this.#bind(startRun),
    stop: this.#command("stop"),
    pause: this.#command("pause"),
    resume: this.#command("resume"),
    retry: this.#command("retry"),
    patch: this.#command("patchRun"),
    get: this.#bind(getRun),
    find: this.#bind(findRun),
    latest: this.#bind(latestRun),
    list: this.#bind(listRuns),
    count: this.#bind(countRuns),
    children: this.#bind(listChildren),
    progress: this.#bind(familyProgress),
    facts: this.#bind(records.getRunFacts),
    source: this.#bind(records.getSource),
    outputs: this.#bind(records.outputsOfRuns),
    activeAmong: this.#bind(records.activeAmong),
  };

  readonly stages = {
    post: this.#command("postStage"),
    noteRefusal: this.#command("noteRefusedStage"),
    list: this.#bind(listStages),
  };

  readonly steps = {
    retry: this.#command("retryStep"),
    withRejectedChild: this.#bind(stepsWithRejectedChild),
    mark: this.#command("mark"),
    answer: this.#command("answer"),
    patch: this.#command("patchStep"),
    get: this.#bind(stepQueries.getStep),
    list: this.#bind(stepQueries.listSteps),
    count: this.#bind(stepQueries.countSteps),
    runOf: this.#bind(stepQueries.runOfStep),
    foremostWaiting: this.#bind(stepQueries.foremostWaitingStep),
    results: this.#bind(records.stepResults),
    children: this.#bind(records.childResults),
  };

  readonly attempts = {
    start: this.#bind(startAttempt),
    checkpoint: this.#bind(checkpointAttempt),
    finish: this.#bind(finishAttempt),
    disown: this.#bind(disownAttempt),
    find: this.#bind(stepQueries.findAttempt),
    ofToken: this.#bind(stepQueries.attemptOfToken),
    list: this.#bind(stepQueries.listAttempts),
    ofCalls: this.#bind(stepQueries.listCallAttempts),
  };

  readonly logs = {
    store: this.#bind(storeChunk),
    drop: this.#bind(dropChunks),
    read: this.#bind(readLog),
    size: this.#bind(logSize),
    heads: this.#bind(readLogHeads),
  };

  readonly files = {
    prepareStore: this.#bind(prepareExternalStore),
    putChunk: this.#bind(putChunk),
    getChunk: this.#bind(getChunk),
    read: this.#bind(readFolder),
    list: this.#bind(listFolder),
    holderOf: this.#bind(holderOf),
    runRoots: this.#bind(listRunRoots),
    warnings: this.#bind(fileWarnings),
    storedBytes: this.#bind(storedBytes),
  };

  readonly cache = {
    find: this.#bind(findCached),
    latest: this.#bind(latestCached),
    recentOutputs: this.#bind(recentCachedOutputs),
    trim: this.#bind(boundCache),
  };

  readonly entries = { add: this.#bind(addEntry), list: this.#bind(listEntries) };

  readonly events = { after: this.#bind(eventsAfter) };

  readonly flows = {
    identify: this.#bind(identifyFlow),
    identifyAll: this.#bind(identifyFlows),
    identifyByName: this.#bind(identifyByName),
    findId: this.#bind(findFlowId),
    edit: this.#bind(editFlows),
  };

  readonly history = {
    ofFlow: this.#bind(runsOfFlow),
    recentRuns: this.#bind(recentRuns),
    lastRuns: this.#bind(lastRuns),
    lastResults: this.#bind(lastResults),
    leadingSteps: this.#bind(leadingSteps),
    activeCounts: this.#bind(activeCounts),
    lastRemoval: this.#bind(lastRemoval),
    removalsAfter: this.#bind(removalsAfter),
  };

  readonly queues = { members: this.#bind(queueMembers), position: this.#bind(queuePosition) };

  readonly schedules = {
    fire: this.#bind(fireSchedules),
    suspend: this.#bind(setSuspended),
    suspended: this.#bind(suspendedFlows),
    firings: this.#bind(listFirings),
    recentMisses: this.#bind(recentMisses),
    forgetExcept: this.#bind(forgetSchedulesExcept),
    backfill: this.#bind(backfill),
    planBackfill: this.#bind(planBackfill),
    dueRestarts: this.#bind(dueRestarts),
    finishRestart: this.#bind(finishRestart),
  };

  readonly workers = {
    enrol: this.#bind(workers.enrol),
    heartbeat: this.#bind(workers.heartbeat),
    listenForOrders: this.#bind(workers.listenForOrders),
    consumeJobs: (options: ConsumerOptions): Consumer => new Consumer(this.#context, options),
    noteContainers: this.#bind(workers.noteContainers),
    hasPinnedRuns: this.#bind(workers.hasPinnedRuns),
    leave: this.#bind(workers.leave),
    drain: this.#bind(workers.drainWorker),
    goneAmong: this.#bind(workers.goneWorkers),
    list: this.#bind(listWorkers),
    live: this.#bind(listLiveWorkers),
  };

  readonly maintenance = {
    start: (): Maintenance => new Maintenance(this.#context),
    cleanUpIfDue: this.#bind(cleanUpIfDue),
    reapDeadWorkers: this.#bind(reapDeadWorkers),
    reapDeadCommands: this.#bind(reapDeadCommands),
  };

  readonly cluster = {
    ping: this.#bind(ping),
    now: this.#bind(databaseNow),
    installationId: this.#bind(installationId),
    census: this.#bind(takeCensus),
    fingerprint: this.#bind(fingerprintOf),
  };

  readonly audit = { add: this.#bind(addAuditEntry), list: this.#bind(listAudit), ofRun: this.#bind(auditOfRun) };

  readonly tokens = {
    create: this.#bind(createToken),
    list: this.#bind(listTokens),
    revoke: this.#bind(revokeToken),
    findLive: this.#bind(findLiveToken),
  };

  readonly logins = { add: this.#bind(addLogin), findLive: this.#bind(findLiveLogin), end: this.#bind(endLogin) };

  /** This is for work that only hurries what maintenance would do anyway. `close` waits for it. */
  inBackground(work: () => Promise<unknown>): void {
    this.#context.inBackground(work);
  }

  close(): Promise<void> {
    return this.#context.close();
  }
}

/** Connects and migrates. */
export async function openEngine(options: DatabaseOptions & EngineSettings): Promise<Engine> {
  const db = await connect(options);
  try {
    await migrate(db);
  } catch (error) {
    await db.close();
    throw error;
  }
  return new Engine(new Context(db, options));
}
