import { randomBytes } from "node:crypto";
import { type GivenParams, type Json, type JsonObject, Refusal, type Runnable, type Trigger } from "@millrace/model";
import { type AuditedCaller, auditRecordOf } from "./access/audit.ts";
import type { Context } from "./context.ts";
import { type CommandKind, decideNewRun, type RequestOf, type ResultOf } from "./core/decide.ts";
import type { Owner } from "./core/retry.ts";
import type { Changes, Cluster } from "./core/state.ts";
import { type FlowIdentity, flowGone } from "./flows.ts";
import { newId, sha256 } from "./ids.ts";
import { apply } from "./store/apply.ts";
import { storable } from "./store/columns.ts";
import { isOutage, sqlState } from "./store/errors.ts";
import { announce, auditOf, execute, inputsAt, refuseLongNames } from "./store/execute.ts";
import { NOW_MS, SERVED_LABELS } from "./store/load.ts";
import { getRun } from "./store/queries/runs.ts";
import type { RunRow } from "./store/schema.ts";
import type { Session } from "./store/session.ts";

// Starting a run, and sending it an operator's or a script's command.

export interface RunRequest {
  flow: Runnable;
  /** Whose history it joins. */
  identity: FlowIdentity;
  trigger: Trigger;
  params?: GivenParams;
  input?: Json;
  metadata?: Json;
  /** What an earlier run's preparation found, and this run's is to take over. */
  prepared?: JsonObject;
  chosenId?: string;
  idempotencyKey?: string;
  scheduledAt?: number;
  noCache?: boolean;
  /** How many runs of its queue may be active when it starts. Without a limit it starts at once. */
  queueLimit?: number;
  owner?: Owner;
  /** They go to the run's log, and say how its file was read. */
  warnings?: string[];
}

export interface Started {
  run: RunRow;
  /** The same request had made it already. */
  repeated: boolean;
}

/** All that a new run is decided on. */
export interface Moment {
  now: number;
  labels: Cluster["labels"];
}

const MOMENT = `select ${NOW_MS} as now, ${SERVED_LABELS} as labels`;

const MOMENT_AND_TWIN = `${MOMENT}, (
  select id from millrace.runs where id = $1
  union all select id from millrace.runs where flow_key = $2 and idempotency_key = $3
  union all select id from millrace.runs where flow_id = $4 and chosen_id = $5 limit 1) as twin`;

export async function loadMoment(session: Session): Promise<Moment> {
  const [row] = await session.send(MOMENT);
  return { now: row?.now, labels: row?.labels };
}

function hashOf({
  idempotencyKey,
  params = { list: [] },
  input,
  metadata,
  chosenId,
  noCache,
}: RunRequest): string | null {
  const asked = [params, input, metadata, chosenId, ...(noCache ? ["noCache"] : [])];
  return idempotencyKey ? sha256(JSON.stringify(asked)) : null;
}

/** What recording the run writes. The caller has made sure that it is no repeat. */
export function changesForRun(
  context: Context,
  moment: Moment,
  id: string,
  request: RunRequest,
  actor?: string,
): Changes[] {
  const { flow, owner, queueLimit, warnings } = request;
  const seed = {
    id,
    flowId: request.identity.id,
    trigger: request.trigger,
    params: request.params ?? { list: [] },
    input: request.input ?? null,
    metadata: request.metadata ?? null,
    prepared: request.prepared ?? null,
    chosenId: request.chosenId ?? null,
    idempotencyKey: request.idempotencyKey ?? null,
    requestHash: hashOf(request),
    scheduledAt: request.scheduledAt ?? null,
    noCache: request.noCache ?? false,
    actor: actor ?? null,
    nonce: randomBytes(16).toString("hex"),
    queue: flow.queue.name,
    queueLimit: queueLimit !== undefined && Number.isFinite(queueLimit) ? queueLimit : null,
    workerId: owner?.id ?? null,
    workerNumber: owner?.number ?? null,
    attached: owner !== undefined,
  };
  const cluster = { labels: moment.labels, pin: null, isDraining: false };
  return decideNewRun({ flow, seed, warnings }, cluster, inputsAt(context, moment.now));
}

function repeatOf(earlier: RunRow, id: string, request: RunRequest): Started {
  if (earlier.id === id) return { run: earlier, repeated: false };
  if (earlier.idempotencyKey !== request.idempotencyKey) {
    const message = `a run "${request.chosenId}" of "${earlier.flowName}" already exists; choose another id`;
    throw new Refusal("conflict", "RUN_ID_IN_USE", message);
  }
  if (earlier.requestHash === hashOf(request)) return { run: earlier, repeated: true };
  const message = "this Idempotency-Key was used with a different request; send a new key";
  throw new Refusal("mismatch", "IDEMPOTENCY_KEY_REUSED", message);
}

async function record(context: Context, id: string, request: RunRequest, caller: AuditedCaller): Promise<Started> {
  const { session } = context.db;
  const { flow, identity, chosenId = null, idempotencyKey = null, input = null, metadata = null } = request;
  const key = idempotencyKey && storable(idempotencyKey);
  const [row] = await session.send(MOMENT_AND_TWIN, [id, flow.flowKey, key, identity.id, chosenId]);
  if (row?.twin) return repeatOf(await getRun(context, row.twin), id, request);

  const changes = changesForRun(context, { now: row?.now, labels: row?.labels }, id, request, caller.actor);
  const guard = identity.key === null ? ({ kind: "none" } as const) : ({ kind: "flow", ...identity } as const);
  const applied = await apply(session, guard, changes, { audit: auditOf(auditRecordOf(caller), changes) });
  const run = changes[0]?.run.after;
  if (!applied || !run) throw flowGone(flow.flowKey);
  announce(context, changes);
  return { run: { name: null, description: null, output: null, ...run, input, metadata }, repeated: false };
}

export async function startRun(context: Context, request: RunRequest, caller: AuditedCaller = {}): Promise<Started> {
  const id = caller.requestId ?? newId();
  const started = await record(context, id, request, caller).catch((error: unknown) => {
    // It lost a race to a twin with the same key or id.
    // Or the answer to its commit was lost, and a caller who is told of a failure would make a second run.
    if (sqlState(error) !== "23505" && !isOutage(error)) refuseLongNames(error);
    return record(context, id, request, caller);
  });
  if (caller.audit) caller.audit.isHandled = true;
  return started;
}

/** The caller's audit entry commits with the change. A command that changes nothing leaves none. */
export async function commandRun<Kind extends CommandKind>(
  context: Context,
  kind: Kind,
  runId: string,
  request: RequestOf<Kind>,
  caller: AuditedCaller = {},
): Promise<ResultOf<Kind>> {
  const result = await execute(context, runId, { kind, request, caller }, { audit: auditRecordOf(caller) });
  if (caller.audit) caller.audit.isHandled = true;
  return result;
}
