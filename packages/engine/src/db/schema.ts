import type {
  AttemptStatus,
  Failure,
  FrozenSource,
  GivenParams,
  Json,
  JsonObject,
  Labels,
  LogLevel,
  Outcome,
  Question,
  Rules,
  RunStatus,
  ScriptSpec,
  StageStatus,
  StepOutputs,
  StepRole,
  StepStatus,
  Stream,
  Trigger,
} from "@millrace/model";
import { bigint, boolean, integer, pgSchema, uuid } from "drizzle-orm/pg-core";
import { bytes, json, text, time } from "./columns.ts";

// Keys and indexes are in the migrations. A test keeps the columns here and there the same.

export const millrace = pgSchema("millrace");

export type StopCause = "stopped" | "timeout" | "rejected";

/** The files of declared flows as they were frozen into runs, each stored once. */
export const sources = millrace.table("sources", {
  hash: text("hash").primaryKey(),
  source: json("source").$type<FrozenSource>().notNull(),
});

export const runs = millrace.table("runs", {
  id: uuid("id").primaryKey(),
  chosenId: text("chosen_id"),
  idempotencyKey: text("idempotency_key"),
  requestHash: text("request_hash"),
  flowKey: text("flow_key").notNull(),
  flowName: text("flow_name").notNull(),
  title: text("title"),
  path: text("path").notNull(),
  sourceHash: text("source_hash"),
  part: text("part"),
  rules: json("rules").$type<Rules>().notNull(),
  params: json("params").$type<GivenParams>().notNull(),
  prepared: json("prepared").$type<JsonObject>(),
  trigger: text("trigger").$type<Trigger>().notNull(),
  actor: text("actor"),
  scheduledAt: time("scheduled_at"),

  // What a flow or its starter says about the run.
  name: text("name"),
  description: text("description"),
  input: json("input").$type<Json>(),
  metadata: json("metadata").$type<Json>(),
  output: json("output").$type<Json>(),
  error: json("error").$type<Json>(),

  // Its family. A step has one batch of children for each pass.
  rootId: uuid("root_id").notNull(),
  parentId: uuid("parent_id"),
  parentStepId: uuid("parent_step_id"),
  parentStepKey: text("parent_step_key"),
  batch: integer("batch"),
  childIndex: integer("child_index"),
  inherited: json("inherited").$type<JsonObject>(),
  depth: integer("depth").notNull(),
  nonce: text("nonce").notNull(),

  // Its queue. An admitted run holds a place there until it ends.
  queue: text("queue"),
  queueLimit: integer("queue_limit"),
  queuedAt: time("queued_at").notNull(),
  admitted: boolean("admitted").notNull(),

  // Its placement. Runs with one `homeId` stay on one worker; a spread run has none.
  homeId: uuid("home_id"),
  selector: json("selector").$type<Labels>(),
  workerId: uuid("worker_id"),
  seat: integer("seat"),
  /** It belongs to a one-shot command, whose environment is not stored, so it cannot move. */
  attached: boolean("attached").notNull(),

  status: text("status").$type<RunStatus>().notNull(),
  stopping: text("stopping").$type<StopCause>(),
  terminationReason: text("termination_reason"),
  round: integer("round").notNull(),
  /** Automatic retries used. */
  retries: integer("retries").notNull(),

  // Where a declared flow stands: `cursor` counts through its opening or closing steps. It rests before a retry.
  phase: text("phase").$type<"opening" | "main" | "resting" | "closing">().notNull(),
  cursor: integer("cursor").notNull(),
  /** What its steps came to, which chooses the handlers. */
  stepsOutcome: text("steps_outcome").$type<Outcome>(),
  outcome: text("outcome").$type<Outcome>(),
  unprepared: boolean("unprepared").notNull(),
  /** The opening or closing step under way, or a script flow's latest call. */
  currentStepId: uuid("current_step_id"),
  /** In a retry of one step alone: the step that does not wait for its dependencies. */
  aloneStepId: uuid("alone_step_id"),

  // Counts, so that no transition has to scan the graph.
  stageCount: integer("stage_count").notNull(),
  stepCount: integer("step_count").notNull(),
  openSteps: integer("open_steps").notNull(),
  readySteps: integer("ready_steps").notNull(),
  queuedSteps: integer("queued_steps").notNull(),
  activeSteps: integer("active_steps").notNull(),
  askingSteps: integer("asking_steps").notNull(),

  retentionDays: integer("retention_days"),
  retentionRuns: integer("retention_runs"),
  nextStartAt: time("next_start_at"),
  deadlineAt: time("deadline_at"),
  /** Rises with every change to the run or its steps. */
  version: integer("version").notNull(),
  createdAt: time("created_at").notNull(),
  startedAt: time("started_at"),
  endedAt: time("ended_at"),
  changedAt: time("changed_at").notNull(),
});

export const stages = millrace.table("stages", {
  id: uuid("id").primaryKey(),
  runId: uuid("run_id").notNull(),
  number: integer("number").notNull(),
  name: text("name").notNull(),
  final: boolean("final").notNull(),
  status: text("status").$type<StageStatus>().notNull(),
  terminationReason: text("termination_reason"),
  openSteps: integer("open_steps").notNull(),
  failedSteps: integer("failed_steps").notNull(),
  /** The request, the call and the attempt that posted it last, to tell a repeat from a new lap. */
  postId: uuid("post_id"),
  callId: uuid("call_id"),
  attemptId: uuid("attempt_id"),
  fromFirstCall: boolean("from_first_call").notNull(),
  /** Names its present failure. */
  failureId: uuid("failure_id"),
  /** The failures from which it follows. */
  recovering: json("recovering").$type<string[]>().notNull(),
  /** It was part of a recovery when its run was retried, and no longer counts. */
  retired: boolean("retired").notNull(),
  createdAt: time("created_at").notNull(),
  startedAt: time("started_at"),
  endedAt: time("ended_at"),
});

/** The children that a waiting step has running, and those that wait their turn. */
export interface Brood {
  running: string[];
  due: string[];
  maxConcurrent: number;
}

export const steps = millrace.table("steps", {
  id: uuid("id").primaryKey(),
  runId: uuid("run_id").notNull(),
  stageId: uuid("stage_id"),
  number: integer("number").notNull(),
  role: text("role").$type<StepRole>().notNull(),
  key: text("key").notNull(),
  name: text("name").notNull(),
  script: json("script").$type<ScriptSpec>(),
  selector: json("selector").$type<Labels>(),
  onWorkerLost: text("on_worker_lost").$type<"rerun" | "fail">().notNull(),
  toleratesLoss: boolean("tolerates_loss").notNull(),

  // The graph: keys as they were given, and the ids of the steps that count this one down.
  needs: json("needs").$type<string[]>().notNull(),
  follows: json("follows").$type<string[]>().notNull(),
  dependants: uuid("dependants").array().notNull(),
  /** The dependants to which it passes no skip. */
  followers: json("followers").$type<string[]>().notNull(),
  unmet: integer("unmet").notNull(),
  /** A dependency was skipped, so it will be too. */
  skips: boolean("skips").notNull(),

  status: text("status").$type<StepStatus>().notNull(),
  route: text("route"),
  /** Since when it could start, or when it will. */
  dueAt: time("due_at"),
  attemptId: uuid("attempt_id"),
  /** Its latest attempt still has processes, even if the step has been aborted or reset. */
  live: boolean("live").notNull(),
  attempts: integer("attempts").notNull(),
  /** Attempts since it was last reset. */
  starts: integer("starts").notNull(),
  retries: integer("retries").notNull(),
  passes: integer("passes").notNull(),
  losses: integer("losses").notNull(),
  batch: integer("batch").notNull(),
  brood: json("brood").$type<Brood>(),
  collecting: boolean("collecting").notNull(),
  question: json("question").$type<Question>(),
  recovering: json("recovering").$type<string[]>(),
  /** A call or a handler from before a retry. */
  retired: boolean("retired").notNull(),

  tolerated: boolean("tolerated").notNull(),
  exitCode: integer("exit_code"),
  error: json("error").$type<Failure>(),
  outputs: json("outputs").$type<StepOutputs>(),
  terminationReason: text("termination_reason"),
  // What a script posts about itself.
  fields: json("fields").$type<JsonObject>(),
  postedOutput: json("posted_output").$type<Json>(),
  postedError: json("posted_error").$type<Json>(),
  createdAt: time("created_at").notNull(),
  startedAt: time("started_at"),
  endedAt: time("ended_at"),
});

export const attempts = millrace.table("attempts", {
  id: uuid("id").primaryKey(),
  runId: uuid("run_id").notNull(),
  stepId: uuid("step_id").notNull(),
  number: integer("number").notNull(),
  workerId: uuid("worker_id").notNull(),
  workerName: text("worker_name").notNull(),
  status: text("status").$type<AttemptStatus>().notNull(),
  stop: text("stop").$type<"stopped" | "timeout">(),
  force: boolean("force").notNull(),
  /** Whether a call had a stage accepted, or only refused. */
  posts: text("posts").$type<"accepted" | "refused">(),
  /** The id that its worker offered when it went on after its children, by which a repeat of that request is known. */
  resumedAs: uuid("resumed_as"),
  exitCode: integer("exit_code"),
  error: json("error").$type<Failure>(),
  dueAt: time("due_at").notNull(),
  startedAt: time("started_at").notNull(),
  endedAt: time("ended_at"),
});

export const logChunks = millrace.table("log_chunks", {
  attemptId: uuid("attempt_id").notNull(),
  stream: text("stream").$type<Stream>().notNull(),
  /** Of its first byte in the stream. A gap before it is what the cap left out. */
  position: bigint("position", { mode: "number" }).notNull(),
  data: bytes("data").notNull(),
});

export const entityTypes = ["run", "flow", "stage", "step"] as const;

/** A run's own log. */
export const entries = millrace.table("entries", {
  id: uuid("id").primaryKey(),
  runId: uuid("run_id").notNull(),
  entityType: text("entity_type").$type<(typeof entityTypes)[number]>().notNull(),
  entityId: text("entity_id"),
  level: text("level").$type<LogLevel>().notNull(),
  message: text("message").notNull(),
  metadata: json("metadata").$type<Json>(),
  createdAt: time("created_at").notNull(),
});

export type Errand =
  /** From a parent: begin, or resume if it has ended. */
  | { kind: "begin"; workerId: string | null; seat: number | null; attached: boolean }
  | { kind: "stop"; force: boolean }
  | { kind: "child-ended"; childId: string; stepId: string }
  | { kind: "deadline" }
  | { kind: "retry"; round: number };

/** How one run reaches another, or its own future, without locking two runs or holding a slot. */
export const reminders = millrace.table("reminders", {
  id: uuid("id").primaryKey(),
  runId: uuid("run_id").notNull(),
  errand: json("errand").$type<Errand>().notNull(),
  dueAt: time("due_at").notNull(),
});

export const workers = millrace.table("workers", {
  id: uuid("id").primaryKey(),
  /** The lowest number that no live worker has. It names the worker's own route. */
  seat: integer("seat").notNull(),
  name: text("name").notNull(),
  host: text("host").notNull(),
  pid: integer("pid").notNull(),
  labels: json("labels").$type<Labels>().notNull(),
  slots: integer("slots").notNull(),
  /** A one-shot command's worker, which takes only its own runs. */
  solo: boolean("solo").notNull(),
  status: text("status").$type<"live" | "stopped" | "lost">().notNull(),
  draining: boolean("draining").notNull(),
  /** Why it takes no steps, such as a full disk. */
  fault: text("fault"),
  /** If it is lost, it may leave containers behind. */
  usedContainers: boolean("used_containers").notNull(),
  startedAt: time("started_at").notNull(),
  heartbeatAt: time("heartbeat_at").notNull(),
  expiresAt: time("expires_at").notNull(),
  endedAt: time("ended_at"),
});

/** The worker on which a family of runs lives. It is apart from `runs` so that a child need not lock its parent. */
export const homes = millrace.table("homes", {
  id: uuid("id").primaryKey(),
  workerId: uuid("worker_id").notNull(),
});

/** The sets of labels that steps have asked for lately, so that workers know which routes to serve. */
export const selectors = millrace.table("selectors", {
  route: text("route").primaryKey(),
  labels: json("labels").$type<Labels>().notNull(),
  addedAt: time("added_at").notNull(),
});

/** Changes to the number of ended runs, written by a trigger, so that a total needs no scan of the history. */
export const tallies = millrace.table("tallies", {
  flowName: text("flow_name").notNull(),
  status: text("status").$type<Outcome>().notNull(),
  count: integer("count").notNull(),
});

/** One row. */
export const installation = millrace.table("installation", {
  id: uuid("id").primaryKey(),
  /** When any process last reached the database, and since when one always has. */
  seenAt: time("seen_at").notNull(),
  steadySince: time("steady_since").notNull(),
});

/** When each background job is next due, so that only one process does it. */
export const chores = millrace.table("chores", {
  name: text("name").primaryKey(),
  dueAt: time("due_at").notNull(),
});

export type RunRow = typeof runs.$inferSelect;
export type StageRow = typeof stages.$inferSelect;
export type StepRow = typeof steps.$inferSelect;
export type AttemptRow = typeof attempts.$inferSelect;
export type EntryRow = typeof entries.$inferSelect;
export type ReminderRow = typeof reminders.$inferSelect;
export type WorkerRow = typeof workers.$inferSelect;
