import type { ChildRecord, FrozenSource, RunFacts, StepOutputs, StepResult } from "@millrace/model";
import { isJsonObject, type Json } from "@millrace/model";
import { and, eq, inArray, isNotNull, isNull, sql } from "drizzle-orm";
import { LRUCache } from "lru-cache";
import type { Context } from "../../context.ts";
import { factsOf } from "../../core/dispatch.ts";
import { runColumns, runs, sources, steps } from "../schema.ts";
import { statement } from "../session.ts";
import { getRun } from "./runs.ts";

// What attempts read.

/** A hash names its content, so this is never out of date. */
const recentSources = new LRUCache<string, FrozenSource>({
  max: 1000,
  maxSize: 16 * 1024 * 1024,
  sizeCalculation: ({ file, base }) => file.text.length + (base?.text.length ?? 0) + 1,
});

export async function getSource({ db }: Context, hash: string): Promise<FrozenSource> {
  const known = recentSources.get(hash);
  if (known) return known;
  const [row] = await db.session.orm.select().from(sources).where(eq(sources.hash, hash));
  if (!row) throw new Error(`the frozen flow file ${hash} is not stored`);
  recentSources.set(hash, row.source);
  return row.source;
}

export async function getRunFacts(context: Context, runId: string): Promise<RunFacts> {
  return factsOf(await getRun(context, runId));
}

const { key, role, status, exitCode, error, outputs, startedAt, endedAt, attemptId, attempts, starts } = steps;
const resultColumns = { key, role, status, exitCode, error, outputs, startedAt, endedAt, attemptId, attempts, starts };
const ofRun = eq(steps.runId, sql.placeholder("runId"));

const resultsByKey = statement((orm) =>
  orm
    .select(resultColumns)
    .from(steps)
    .where(and(sql`${key} = any(${sql.placeholder("keys")}::text[])`, ofRun, eq(role, "step")))
    .prepare("results_by_key"),
);

const allResults = statement((orm) =>
  orm
    .select(resultColumns)
    .from(steps)
    .where(and(ofRun, eq(steps.retired, false)))
    .orderBy(steps.number)
    .prepare("results"),
);

export async function stepResults({ db }: Context, runId: string, keys?: string[]): Promise<StepResult[]> {
  const rows = await (keys
    ? resultsByKey(db.session).execute({ runId, keys })
    : allResults(db.session).execute({ runId }));
  return rows.map(({ attemptId, attempts, starts, ...result }) => ({
    ...result,
    lastAttempt: attemptId !== null && starts > 0 ? { id: attemptId, number: attempts } : null,
  }));
}

/** The outputs of each run's steps, in the order in which those ended. */
export async function outputsOfRuns({ db }: Context, runIds: string[]): Promise<Map<string, StepOutputs[]>> {
  const rows = await db.session.orm
    .select({ runId: steps.runId, outputs })
    .from(steps)
    .where(and(inArray(steps.runId, runIds), isNotNull(outputs), eq(steps.retired, false)))
    .orderBy(endedAt, steps.number);
  const byRun = new Map<string, StepOutputs[]>(runIds.map((id) => [id, []]));
  for (const row of rows) if (row.outputs) byRun.get(row.runId)?.push(row.outputs);
  return byRun;
}

function causeOf(error: Json): string | undefined {
  const cause = isJsonObject(error) ? (error.cause ?? error.message) : undefined;
  return typeof cause === "string" ? cause : undefined;
}

// These could be large, and no parent reads them.
const { input, metadata, output, ...childColumns } = runColumns;

export async function childResults(context: Context, runId: string, stepId: string): Promise<ChildRecord[]> {
  const batch = sql`${runs.batch} = (select batch from millrace.steps where id = ${stepId})`;
  const children = await context.db.session.orm
    .select(childColumns)
    .from(runs)
    .where(and(eq(runs.parentId, runId), eq(runs.parentStepId, stepId), batch))
    .orderBy(runs.childIndex);
  const byRun = await outputsOfRuns(
    context,
    children.map(({ id }) => id),
  );
  return children.map((child) => ({
    run: factsOf(child),
    cause: causeOf(child.error),
    outputs: byRun.get(child.id) ?? [],
  }));
}

/** Those among these runs that have not ended. */
export async function activeAmong({ db }: Context, runIds: string[]): Promise<Set<string>> {
  const among = sql`${runs.id} = any(${`{${runIds}}`}::uuid[])`;
  const rows = await db.session.orm
    .select({ id: runs.id })
    .from(runs)
    .where(and(among, isNull(runs.endedAt)));
  return new Set(rows.map(({ id }) => id));
}
