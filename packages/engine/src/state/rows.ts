import { and, eq, getTableColumns, ne, type SQL, sql } from "drizzle-orm";
import { attempts, type RunRow, runs, type StepRow, stages, steps, workers } from "../db/schema.ts";
import { statement } from "../db/session.ts";

// What transitions read. Columns that can be large are left out unless they are needed.

type WithOptional<Row, Keys extends keyof Row> = Omit<Row, Keys> & Partial<Pick<Row, Keys>>;
type Edges = "needs" | "follows" | "dependants" | "followers";

export type Run = WithOptional<RunRow, "input" | "metadata" | "output" | "name" | "description">;
export type Step = WithOptional<StepRow, Edges | "fields" | "postedOutput" | "postedError">;
export type LinkedStep = Step & Pick<StepRow, Edges>;

const { input, metadata, output, name, description, ...runColumns } = getTableColumns(runs);
const { fields, postedOutput, postedError, ...linkedColumns } = getTableColumns(steps);
const { needs, follows, dependants, followers, ...stepColumns } = linkedColumns;

export { runColumns };

const id = sql.placeholder("id");
const runId = sql.placeholder("runId");
// Behind a subquery the planner cannot see a value, so it keeps one plan and does not make a new one each time.
const ids = sql`any((select ${sql.placeholder("ids")}::uuid[])::uuid[])`;

/** The database's clock, in milliseconds since 1970. */
export const clockMs: SQL<number> = sql`floor(extract(epoch from clock_timestamp()) * 1000)`.mapWith(Number);

// "No key" leaves other transactions free to add rows that refer to the run.
export const lockRun = statement((orm) =>
  orm
    .select({ run: runColumns, now: clockMs })
    .from(runs)
    .where(eq(runs.id, id))
    .for("no key update")
    .prepare("lock_run"),
);

export const stepsById = statement((orm) =>
  orm.select(stepColumns).from(steps).where(sql`${steps.id} = ${ids}`).prepare("steps_by_id"),
);

/** These steps and their dependants. Only the former come with `below`, since that list may be long. */
export const stepsAndDependants = statement((orm) =>
  orm
    .select({ step: stepColumns, below: sql<string[] | null>`case when ${steps.id} = ${ids} then ${dependants} end` })
    .from(steps)
    // As a join, this would get a plan that reads the whole table.
    .where(sql`${steps.id} = any(array(select unnest(id || dependants) from millrace.steps where id = ${ids}))`)
    .prepare("steps_and_dependants"),
);

export const linkedStepById = statement((orm) =>
  orm.select(linkedColumns).from(steps).where(eq(steps.id, id)).prepare("linked_step"),
);

export const linkedStepsByKey = statement((orm) =>
  orm
    .select(linkedColumns)
    .from(steps)
    .where(and(sql`${steps.key} = any(${sql.placeholder("keys")}::text[])`, eq(steps.runId, runId)))
    .prepare("linked_steps_by_key"),
);

export const graphOfRun = statement((orm) =>
  orm
    .select(linkedColumns)
    .from(steps)
    .where(and(eq(steps.runId, runId), eq(steps.role, "step")))
    .prepare("graph_of_run"),
);

export const sideStepsOfRun = statement((orm) =>
  orm
    .select(stepColumns)
    .from(steps)
    .where(and(eq(steps.runId, runId), ne(steps.role, "step")))
    .prepare("side_steps"),
);

export const openStepsOfRun = statement((orm) =>
  orm
    .select(stepColumns)
    .from(steps)
    .where(and(eq(steps.runId, runId), sql`${steps.endedAt} is null`))
    .prepare("open_steps"),
);

export const unsuccessfulStepsOfRun = statement((orm) =>
  orm
    .select(stepColumns)
    .from(steps)
    .where(and(eq(steps.runId, runId), sql`${steps.status} in ('failed', 'partially_succeeded')`))
    .prepare("unsuccessful_steps"),
);

export const readyStepsOfRun = statement((orm) =>
  orm
    .select(stepColumns)
    .from(steps)
    .where(and(eq(steps.runId, runId), sql`${steps.status} = 'ready'`))
    .orderBy(steps.number)
    .limit(sql.placeholder("limit"))
    .prepare("ready_steps"),
);

export const stagesOfSteps = statement((orm) =>
  orm
    .select()
    .from(stages)
    .where(sql`${stages.id} = any(array(select stage_id from millrace.steps where id = ${ids}))`)
    .prepare("stages_of_steps"),
);

export const stagesOfRun = statement((orm) =>
  orm.select().from(stages).where(eq(stages.runId, runId)).prepare("stages_of_run"),
);

export const attemptById = statement((orm) =>
  orm.select().from(attempts).where(eq(attempts.id, id)).prepare("attempt"),
);

export const attemptsById = statement((orm) =>
  orm.select().from(attempts).where(sql`${attempts.id} = ${ids}`).prepare("attempts_by_id"),
);

export const liveWorkers = statement((orm) =>
  orm.select().from(workers).where(sql`${workers.status} = 'live'`).prepare("live_workers"),
);
