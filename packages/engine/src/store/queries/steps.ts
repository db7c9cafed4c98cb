import type { StepRole, StepStatus } from "@millrace/model";
import { Refusal } from "@millrace/model";
import { and, asc, count, desc, eq, getTableColumns, inArray, type SQL, sql } from "drizzle-orm";
import type { Context } from "../../context.ts";
import { stepNotFound } from "../../core/refusals.ts";
import { attemptIdOf, isId } from "../../ids.ts";
import { type AttemptRow, attempts, type StepRow, stages, steps } from "../schema.ts";
import { statement } from "../session.ts";
import type { Paging } from "./runs.ts";

const { dependants, followers, ...columns } = getTableColumns(steps);

export type StepRecord = Omit<StepRow, "dependants" | "followers"> & {
  stageName: string | null;
  /** The run whose cached result it has. */
  cachedFrom: string | null;
};

const cachedFrom = sql<string | null>`case when ${steps.status} = 'succeeded' and ${steps.starts} > 0
  then (select cached_from from millrace.attempts last where last.id = ${steps.attemptId}) end`;

export interface StepFilter {
  runId?: string;
  roles?: readonly StepRole[];
  keys?: string[];
  name?: string;
  stageName?: string;
  statuses?: readonly StepStatus[];
}

function matching({ runId, roles, keys, name, stageName, statuses }: StepFilter): SQL | undefined {
  return and(
    runId === undefined ? undefined : eq(steps.runId, runId),
    roles && inArray(steps.role, roles),
    keys && inArray(steps.key, keys),
    name === undefined ? undefined : eq(steps.name, name),
    stageName === undefined ? undefined : eq(stages.name, stageName),
    statuses && inArray(steps.status, statuses),
  );
}

/** In the order in which they were added, unless `paging` says otherwise. */
export function listSteps({ db }: Context, filter: StepFilter, paging?: Paging): Promise<StepRecord[]> {
  const keys = paging?.sortBy === "endedAt" ? [steps.endedAt, steps.number] : [steps.number];
  const query = db.session.orm
    .select({ ...columns, stageName: stages.name, cachedFrom })
    .from(steps)
    .leftJoin(stages, eq(stages.id, steps.stageId))
    .where(matching(filter))
    .orderBy(...keys.map((key) => (paging?.descending ? desc(key) : asc(key))));
  return paging ? query.limit(paging.limit).offset(paging.offset) : query;
}

const foremostOfRun = statement((orm) => {
  const runId = sql.placeholder("runId");
  return orm
    .select({ ...columns, stageName: sql<null>`null`, cachedFrom: sql<null>`null` })
    .from(steps)
    .where(
      sql`${steps.runId} = ${runId} and ${steps.endedAt} is null and ${steps.status} <> 'pending'
        and not exists (select from millrace.attempts where status = 'running' and run_id = ${runId})`,
    )
    .orderBy(steps.number)
    .limit(1)
    .prepare("foremost_step");
});

/** The first step that waits for something other than its dependencies, unless the run has one running. */
export async function foremostWaitingStep({ db }: Context, runId: string): Promise<StepRecord | undefined> {
  return (await foremostOfRun(db.session).execute({ runId }))[0];
}

export async function countSteps({ db }: Context, filter: StepFilter): Promise<number> {
  const query = db.session.orm.select({ total: count() }).from(steps).leftJoin(stages, eq(stages.id, steps.stageId));
  return (await query.where(matching(filter)))[0]?.total ?? 0;
}

/** One of the flow's own steps goes before a handler or a call with the same key. */
export async function getStep(context: Context, runId: string, key: string): Promise<StepRecord> {
  const found = await listSteps(context, { runId, keys: [key] });
  const step = found.find(({ role }) => role === "step") ?? found[0];
  if (!step) throw stepNotFound(key);
  return step;
}

/** The only run that has a step with this key. */
export async function runOfStep({ db }: Context, key: string): Promise<string> {
  const [first, second] = await db.session.orm
    .select({ runId: steps.runId })
    .from(steps)
    .where(and(eq(steps.key, key), eq(steps.role, "step")))
    .limit(2);
  if (!first) throw stepNotFound(key);
  if (second)
    throw new Refusal("conflict", "AMBIGUOUS_STEP_ID", `several runs have a step "${key}"; add ?runId=`, {
      stepId: key,
    });
  return first.runId;
}

/** Of a run, or of one of its steps, oldest first. */
export function listAttempts({ db }: Context, runId: string, stepId?: string): Promise<AttemptRow[]> {
  const ofRun = sql`${attempts.stepId} in (select id from millrace.steps where run_id = ${runId})`;
  const where = stepId === undefined ? ofRun : eq(attempts.stepId, stepId);
  return db.session.orm.select().from(attempts).where(where).orderBy(attempts.startedAt, attempts.number);
}

const attemptById = statement((orm) =>
  orm
    .select()
    .from(attempts)
    .where(eq(attempts.id, sql.placeholder("id")))
    .prepare("attempt"),
);

export async function findAttempt({ db }: Context, id: string): Promise<AttemptRow | undefined> {
  return isId(id) ? (await attemptById(db.session).execute({ id }))[0] : undefined;
}

export function attemptOfToken(context: Context, token: string): Promise<AttemptRow | undefined> {
  return findAttempt(context, attemptIdOf(token));
}

/** The attempts of these runs' calls to `flow.sh`, in order. */
export function listCallAttempts({ db }: Context, runIds: string[]): Promise<{ id: string; runId: string }[]> {
  return db.session.orm
    .select({ id: attempts.id, runId: attempts.runId })
    .from(steps)
    .innerJoin(attempts, eq(attempts.stepId, steps.id))
    .where(and(inArray(steps.runId, runIds), eq(steps.role, "call")))
    .orderBy(attempts.startedAt, steps.number);
}
