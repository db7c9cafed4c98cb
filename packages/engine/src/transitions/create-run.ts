import type { GivenParams, Json, Runnable, Trigger } from "@millrace/model";
import { Refusal } from "@millrace/model";
import { and, eq, or, sql } from "drizzle-orm";
import { isOutage, sqlState } from "../db/faults.ts";
import { installation, type RunRow, runs } from "../db/schema.ts";
import { statement } from "../db/session.ts";
import type { Engine } from "../engine.ts";
import { newId, sha256 } from "../ids.ts";
import { advance, requestAdmission } from "../lifecycle/advance.ts";
import { newRun } from "../lifecycle/new-run.ts";
import { clockMs } from "../state/rows.ts";
import type { Changes } from "../state/run-state.ts";
import { type Caller, transact } from "./transition.ts";

/** The worker of a one-shot command, which a run is bound to for good. */
export interface Owner {
  id: string;
  seat: number;
}

export interface RunRequest {
  flow: Runnable;
  trigger: Trigger;
  params?: GivenParams;
  input?: Json;
  metadata?: Json;
  chosenId?: string;
  idempotencyKey?: string;
  scheduledAt?: number;
  /** How many runs of its queue may be active when it starts. Without a limit it starts at once. */
  queueLimit?: number;
  owner?: Owner;
  /** For the run's log: how its file was read. */
  warnings?: string[];
}

export interface Created {
  run: RunRow;
  /** The same request had made it already. */
  repeated: boolean;
}

const now = statement((orm) => orm.select({ now: clockMs }).from(installation).prepare("now"));

const earlierRuns = statement((orm) =>
  orm
    .select()
    .from(runs)
    .where(
      or(
        eq(runs.id, sql.placeholder("id")),
        and(
          sql`${runs.flowName} = ${sql.placeholder("flowName")}`,
          sql`${runs.chosenId} = ${sql.placeholder("chosenId")}`,
        ),
        and(
          sql`${runs.flowKey} = ${sql.placeholder("flowKey")}`,
          sql`${runs.idempotencyKey} = ${sql.placeholder("key")}`,
        ),
      ),
    )
    .prepare("earlier_runs"),
);

function repeatOf(earlier: RunRow, id: string, request: RunRequest): Created {
  if (earlier.id === id) return { run: earlier, repeated: false };
  if (earlier.idempotencyKey !== request.idempotencyKey) {
    throw new Refusal(
      409,
      "RUN_ID_IN_USE",
      `a run "${request.chosenId}" of "${earlier.flowName}" already exists; choose another id`,
    );
  }
  if (earlier.requestHash === hashOf(request)) return { run: earlier, repeated: true };
  throw new Refusal(
    422,
    "IDEMPOTENCY_KEY_REUSED",
    "this Idempotency-Key was used with a different request; send a new key",
  );
}

function hashOf({ idempotencyKey, params = { list: [] }, input, metadata, chosenId }: RunRequest): string | null {
  return idempotencyKey ? sha256(JSON.stringify([params, input, metadata, chosenId])) : null;
}

/** Adds a run to a larger transaction, without reading anything. The caller has made sure that it is no repeat. */
export async function addRun(
  changes: Changes,
  now: number,
  id: string,
  request: RunRequest,
  caller: Caller = {},
): Promise<RunRow> {
  const { flow, trigger, params = { list: [] }, input = null, metadata = null, owner, queueLimit } = request;
  const { chosenId = null, idempotencyKey = null, scheduledAt = null } = request;
  const state = await newRun(changes, now, flow, {
    ...{ id, trigger, params, input, metadata, chosenId, idempotencyKey, requestHash: hashOf(request), scheduledAt },
    ...{ actor: caller.actor ?? null, queue: flow.queue.name },
    queueLimit: queueLimit !== undefined && Number.isFinite(queueLimit) ? queueLimit : null,
    ...(owner && { workerId: owner.id, seat: owner.seat, attached: true }),
  });
  for (const warning of request.warnings ?? []) state.note("warn", warning);
  requestAdmission(state);
  await advance(state);
  return { name: null, description: null, output: null, ...state.run, input, metadata };
}

/** Records a run as part of a larger transaction. */
export async function recordRun(changes: Changes, id: string, request: RunRequest, caller: Caller): Promise<Created> {
  const { flow, chosenId = null, idempotencyKey = null } = request;
  const { session } = changes.tx;
  const [[clock], [earlier]] = await Promise.all([
    now(session).execute(),
    earlierRuns(session).execute({ id, flowName: flow.flowName, flowKey: flow.flowKey, chosenId, key: idempotencyKey }),
  ]);
  if (earlier) return repeatOf(earlier, id, request);
  return { run: await addRun(changes, clock?.now ?? Date.now(), id, request, caller), repeated: false };
}

export async function createRun(engine: Engine, request: RunRequest, caller: Caller = {}): Promise<Created> {
  const id = caller.requestId ?? newId();
  const create = (): Promise<Created> => transact(engine, (changes) => recordRun(changes, id, request, caller));
  try {
    return await create();
  } catch (error) {
    // It lost a race to a twin with the same key or id.
    // Or the answer to its commit was lost, and a caller who is told of a failure would make a second run.
    if (sqlState(error) !== "23505" && !isOutage(error)) throw error;
    return create();
  }
}
