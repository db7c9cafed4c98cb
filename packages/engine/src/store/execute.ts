import { Refusal } from "@millrace/model";
import type { AuditRecord } from "../access/audit.ts";
import type { Context } from "../context.ts";
import {
  type Command,
  type CommandKind,
  type Decision,
  decide,
  mergeNeeds,
  needsOf,
  type ResultOf,
} from "../core/decide.ts";
import { permitOf } from "../core/draft.ts";
import { runNotFound } from "../core/refusals.ts";
import { type Changes, type Inputs, type Needs, type RunState, stateAfter } from "../core/state.ts";
import { isId, newId } from "../ids.ts";
import { apply } from "./apply.ts";
import { sqlState } from "./errors.ts";
import { type Loaded, load } from "./load.ts";
import type { Extras } from "./parts.ts";
import type { Session } from "./session.ts";

// Load, decide, apply: every change of a run goes through here.

/** After this many loads that left something out, the whole run is loaded. */
const PARTIAL_LOADS = 3;
const MAX_LOADS = 10;
/** A run that this process has to itself is read this far ahead, so that a long chain seldom needs a load. */
const LONG_LOOKAHEAD = 100;
const MAX_KEPT_STEPS = 400;
/** These commands come from running attempts, which are likely to be in the process that wrote the run last. */
const FROM_ATTEMPTS: CommandKind[] = ["finish", "patchStep"];

/** A state that this process has written, and when it read the database's clock. */
export interface Kept extends Loaded {
  loadedAt: number;
}

export interface Transition<Result> extends Decision<Result> {
  from: Kept;
}

export function inputsAt({ settings }: Context, now: number): Inputs {
  return {
    now,
    newId,
    limits: settings.limits,
    lostAttempts: settings.lostAttempts,
    copiesWorkspaces: settings.files.copiesWorkspaces,
  };
}

/** Loads the run, and more of it for as long as the decision asks for more. */
async function loadAndDecide<Kind extends CommandKind>(
  context: Context,
  session: Session,
  runId: string,
  command: Command<Kind>,
  more: Needs,
): Promise<Transition<ResultOf<Kind>>> {
  let needs = mergeNeeds(needsOf(command), more);
  for (let loads = 1; loads <= MAX_LOADS; loads += 1) {
    const loaded = await load(session, runId, needs);
    if (!loaded) throw runNotFound(runId);
    const from = { ...loaded, loadedAt: performance.now() };
    const decision = decide(loaded.state, command, inputsAt(context, loaded.now));
    if ("changes" in decision) return { ...decision, from };
    needs = mergeNeeds(needs, loads < PARTIAL_LOADS ? decision.needs : { ...decision.needs, whole: true });
  }
  throw new Error(`the rows of run ${runId} do not agree with its counts`);
}

/** Only `apply` can tell whether a kept state is out of date, so a decision that would not reach it is not trusted. */
function decideOnKept<Kind extends CommandKind>(
  context: Context,
  kept: Kept,
  command: Command<Kind>,
): Transition<ResultOf<Kind>> | undefined {
  try {
    const now = kept.now + Math.floor(performance.now() - kept.loadedAt);
    const decision = decide(kept.state, command, inputsAt(context, now));
    return "changes" in decision && decision.changes.length > 0 ? { ...decision, from: kept } : undefined;
  } catch (error) {
    if (error instanceof Refusal) return undefined;
    throw error;
  }
}

/** The entry names the run as it is recorded, whatever the request called it. */
export function auditOf(audit: AuditRecord | undefined, [own]: Changes[]): AuditRecord | undefined {
  return audit && own && { ...audit, runId: own.run.after.id, flow: own.run.after.flowKey };
}

async function write(session: Session, { from, changes }: Transition<unknown>, extras: Extras): Promise<boolean> {
  if (changes.length === 0) return true;
  const guard = { kind: "revision", revision: from.state.run.revision } as const;
  return apply(session, guard, changes, { ...extras, audit: auditOf(extras.audit, changes) });
}

function isPinConflict(error: unknown): boolean {
  return sqlState(error) === "40001";
}

/** Runs a command under the run's lock, in the caller's transaction. The caller announces it after the commit. */
export async function executeLocked<Kind extends CommandKind>(
  context: Context,
  session: Session,
  runId: string,
  command: Command<Kind>,
  extras: Extras = {},
): Promise<Transition<ResultOf<Kind>>> {
  // These must be two statements, since one that has waited for a lock keeps its old snapshot of the other tables.
  const [, transition] = await Promise.all([
    session.send("select from millrace.runs where id = $1 for no key update", [runId]),
    loadAndDecide(context, session, runId, command, {}),
  ]);
  if (!(await write(session, transition, extras))) throw new Error(`run ${runId} changed under its lock`);
  return transition;
}

async function transact<Kind extends CommandKind>(
  context: Context,
  runId: string,
  command: Command<Kind>,
  extras: Extras,
): Promise<Transition<ResultOf<Kind>>> {
  const { db, keptStates } = context;
  const kept = FROM_ATTEMPTS.includes(command.kind) ? keptStates.get(runId) : undefined;
  keptStates.delete(runId);
  const transition =
    (kept && decideOnKept(context, kept, command)) ??
    (await loadAndDecide(context, db.session, runId, command, { lookahead: kept ? LONG_LOOKAHEAD : 0 }));
  try {
    if (await write(db.session, transition, extras)) return transition;
  } catch (error) {
    if (!isPinConflict(error)) throw error;
  }
  // Another process has changed the run since. With the lock, this try cannot lose that race again.
  return db.transaction(({ session }) => executeLocked(context, session, runId, command, extras));
}

/** Without the values that no later decision reads, which can be large. */
function slimmed(state: RunState): RunState {
  for (const step of state.steps.values()) {
    if (step.fields || step.postedOutput || step.postedError)
      Object.assign(step, { fields: undefined, postedOutput: undefined, postedError: undefined });
    if (step.endedAt !== null && step.outputs) step.outputs = undefined;
  }
  return state;
}

function keep({ keptStates }: Context, { from, changes: [own] }: Transition<unknown>, ttlMs: number): void {
  const ttl = Math.floor(ttlMs - (performance.now() - from.loadedAt));
  if (!own || own.run.after.liveSteps === 0 || ttl <= 0) return;
  const state = stateAfter(from.state, own);
  if (state.steps.size <= MAX_KEPT_STEPS) keptStates.set(state.run.id, { ...from, state: slimmed(state) }, { ttl });
}

/** Tells the rest of this process what has just been committed. */
export function announce({ emitter }: Context, changes: Changes[]): void {
  for (const { run, jobs, messages, permit } of changes) {
    const { id, changedAt, endedAt } = run.after;
    for (const dueAt of new Set(jobs.map((job) => job.dueAt))) emitter.emit("job", Math.max(0, dueAt - changedAt));
    for (const { runId, dueAt } of messages) emitter.emit("message", runId, dueAt - changedAt);
    const wanted = permit === null ? permitOf(run.before) : permitOf(run.after);
    if (wanted && (permit === null || !wanted.granted)) emitter.emit("permit", wanted.name);
    if (endedAt !== null) emitter.emit("ended", id);
  }
}

/** A name that is too long for an index is the caller's to mend. */
export function refuseLongNames(error: unknown): never {
  if (sqlState(error) !== "54000") throw error;
  throw new Refusal("invalid", "LIMIT_EXCEEDED", "a name or an id is too long; keep each under 1,000 bytes");
}

/** What a kept state knows of the workers and of the time is not guarded, so it is trusted only this long. */
const KEPT_MS = 5000;

/** Runs a command at once. The caller must have the run's turn. */
export async function executeInTurn<Kind extends CommandKind>(
  context: Context,
  runId: string,
  command: Command<Kind>,
  extras: Extras = {},
): Promise<Decision<ResultOf<Kind>>> {
  const transition = await transact(context, runId, command, extras).catch(refuseLongNames);
  keep(context, transition, KEPT_MS);
  announce(context, transition.changes);
  return transition;
}

/** Runs a command when the earlier ones of this process for the same run are done. */
export async function execute<Kind extends CommandKind>(
  context: Context,
  runId: string,
  command: Command<Kind>,
  extras: Extras = {},
): Promise<ResultOf<Kind>> {
  if (!isId(runId)) throw runNotFound(runId);
  const id = runId.toLowerCase();
  return (await context.inTurn(id, () => executeInTurn(context, id, command, extras))).result;
}
