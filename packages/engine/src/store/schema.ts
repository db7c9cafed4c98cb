import type {
  AttemptStatus,
  ChildRequest,
  Failure,
  FrozenSource,
  GivenParams,
  Json,
  JsonObject,
  Labels,
  LogLevel,
  Outcome,
  Question,
  Runnable,
  RunStatus,
  StageStatus,
  StepOutputs,
  StepRole,
  StepSpec,
  StepStatus,
  Stream,
  Trigger,
} from "@millrace/model";
import { getTableColumns, sql } from "drizzle-orm";
import { bigint, boolean, integer, pgSchema, uuid } from "drizzle-orm/pg-core";
import type { RunEvent } from "../core/state.ts";
import { bytes, json, rules, text, time } from "./columns.ts";

// Keys, indexes and constraints are in the migrations. A test keeps the columns here and there the same.
// A few columns have older names in the database, which processes of the previous release still read.

export const millrace = pgSchema("millrace");

/** `concluded` means that its outcome is known already, as when its flow has failed or has ended it. */
export type StopCause = "stopped" | "timeout" | "rejected" | "concluded";

/** A flow's identity, which outlasts its file's name. Its history is kept under `id`. */
export const flows = millrace.table("flows", {
  id: text("id").primaryKey(),
  /** Its key and its file in the flows folder. A flow that is run from elsewhere has neither. */
  key: text("key"),
  path: text("path"),
  name: text("name").notNull(),
  deletedAt: time("deleted_at"),
});

/** The keys that flows have had before, by which their audit entries are found. */
export const formerKeys = millrace.table("former_keys", {
  flowId: text("flow_id").notNull(),
  key: text("key").notNull(),
  until: time("until").notNull(),
});

/** The files of YAML flows as they were frozen into runs. Each is stored once. */
export const sources = millrace.table("sources", {
  hash: text("hash").primaryKey(),
  source: json("source").$type<FrozenSource>().notNull(),
});

export const runs = millrace.table("runs", {
  id: uuid("id").primaryKey(),
  chosenId: text("chosen_id"),
  idempotencyKey: text("idempotency_key"),
  requestHash: text("request_hash"),
  flowId: text("flow_id").notNull(),
  flowKey: text("flow_key").notNull(),
  /** It is null in a run from before flows had ids, whose `flowId` is that name. `runColumns` reads either. */
  flowName: text("flow_name").notNull(),
  title: text("title"),
  path: text("path").notNull(),
  sourceHash: text("source_hash"),
  part: text("part"),
  rules: rules("rules").notNull(),
  params: json("params").$type<GivenParams>().notNull(),
  prepared: json("prepared").$type<JsonObject>(),
  trigger: text("trigger").$type<Trigger>().notNull(),
  actor: text("actor"),
  scheduledAt: time("scheduled_at"),
  /** Its steps, and those of its children, use no cached result. */
  noCache: boolean("no_cache").notNull(),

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

  // Its queue. It is admitted once it has been granted its permit.
  queue: text("queue"),
  queueLimit: integer("queue_limit"),
  queuedAt: time("queued_at").notNull(),
  admitted: boolean("admitted").notNull(),

  // Its placement. Runs with one `pinId` stay on one worker; a spread run has none.
  pinId: uuid("home_id"),
  selector: json("selector").$type<Labels>(),
  workerId: uuid("worker_id"),
  workerNumber: integer("seat"),
  /** It belongs to a one-shot command, whose environment is not stored, so it cannot move. */
  attached: boolean("attached").notNull(),

  status: text("status").$type<RunStatus>().notNull(),
  stopping: text("stopping").$type<StopCause>(),
  terminationReason: text("termination_reason"),
  round: integer("round").notNull(),
  /** Automatic retries used. */
  retries: integer("retries").notNull(),

  // Where it stands in its lifecycle. `cursor` counts through its opening or closing hooks.
  phase: text("phase").$type<"opening" | "main" | "resting" | "closing">().notNull(),
  cursor: integer("cursor").notNull(),
  /** What its steps came to, which chooses the handlers. */
  stepsOutcome: text("steps_outcome").$type<Outcome>(),
  outcome: text("outcome").$type<Outcome>(),
  /** The opening or closing hook that is under way. */
  hookId: uuid("current_step_id"),
  /** The ids of the calls of its flow, in the order of their turns. */
  calls: json("calls").$type<string[]>().notNull(),
  /** In a retry of one step alone, this step passes over its failed dependencies. */
  aloneStepId: uuid("alone_step_id"),

  // Counts, so that no transition has to scan the graph.
  stageCount: integer("stage_count").notNull(),
  stepCount: integer("step_count").notNull(),
  openSteps: integer("open_steps").notNull(),
  readySteps: integer("ready_steps").notNull(),
  queuedSteps: integer("queued_steps").notNull(),
  activeSteps: integer("active_steps").notNull(),
  askingSteps: integer("asking_steps").notNull(),
  liveSteps: integer("live_steps").notNull(),
  lanes: json("lanes").$type<Record<string, { ready: number; queued: number }>>().notNull(),

  retentionDays: integer("retention_days"),
  retentionRuns: integer("retention_runs"),
  nextStartAt: time("next_start_at"),
  deadlineAt: time("deadline_at"),
  /** It rises with every change to the run or its steps, and guards the next one. */
  revision: integer("revision").notNull(),
  createdAt: time("created_at").notNull(),
  startedAt: time("started_at"),
  endedAt: time("ended_at"),
  changedAt: time("changed_at").notNull(),
});

export const runColumns = {
  ...getTableColumns(runs),
  flowName: sql<string>`coalesce(${runs.flowName}, ${runs.flowId})`,
};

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

/** The children of a step that waits for them. */
export interface Children {
  running: string[];
  /** These exist already, and wait their turn. */
  due: string[];
  /** Those among `due` that have ended are retried when their turn comes. */
  resumes: boolean;
  /** The part of the step's `child_requests` that has not been made yet. */
  unmade?: { from: number; count: number };
  maxConcurrent: number;
  /** They are being stopped, with the run or because the step took too long. */
  stopped?: "run" | "timeout";
}

export const steps = millrace.table("steps", {
  id: uuid("id").primaryKey(),
  runId: uuid("run_id").notNull(),
  stageId: uuid("stage_id"),
  number: integer("number").notNull(),
  role: text("role").$type<StepRole>().notNull(),
  key: text("key").notNull(),
  name: text("name").notNull(),
  /** Without one, it is the step with this key in its run's source. */
  spec: json("script").$type<StepSpec>(),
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
  /** The task name of its job. */
  task: text("route"),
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
  children: json("brood").$type<Children>(),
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
  /** It ran nothing, and has the cached result of this run, which may be gone. */
  cachedFrom: uuid("cached_from"),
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

/** What a step has asked for, with each flow stored once. A row goes when the last of its children has been made. */
export interface StoredRequests {
  flows: Runnable[];
  requests: (Omit<ChildRequest, "flow"> & { flow: number })[];
}

export const childRequests = millrace.table("child_requests", {
  attemptId: uuid("attempt_id").primaryKey(),
  list: json("list").$type<StoredRequests>().notNull(),
});

export type Message =
  // A parent sends these to a child. A schedule sends `stop` too.
  | { kind: "begin"; resumes: boolean; workerId: string | null; workerNumber: number | null; attached: boolean }
  | { kind: "stop"; force: boolean }
  | { kind: "pause" | "resume" }
  // A child sends these to its parent.
  | { kind: "child-ended" | "child-resumed"; childId: string; stepId: string; batch: number }
  // A run sends these to itself.
  | { kind: "wake"; stepId: string }
  | { kind: "step-deadline"; stepId: string; attemptId: string }
  | { kind: "deadline" }
  | { kind: "retry"; round: number };

/** The outbox. Through it a run reaches another, or its own future, without locking two runs or holding a slot. */
export const messages = millrace.table("messages", {
  id: uuid("id").primaryKey(),
  runId: uuid("run_id").notNull(),
  body: json("body").$type<Message>().notNull(),
  dueAt: time("due_at").notNull(),
  /** The database numbers them, and they are delivered in that order. Those of the first release have no number. */
  number: bigint("number", { mode: "number" }),
});

export const permits = millrace.table("permits", {
  runId: uuid("run_id").notNull(),
  name: text("name").notNull(),
  capacity: integer("capacity"),
  requestedAt: time("requested_at").notNull(),
  granted: boolean("granted").notNull(),
});

/** What each transition did. */
export const events = millrace.table("events", {
  id: bigint("id", { mode: "number" }).notNull(),
  /** The first reader gives it a place, since ids are not in the order of their commits. */
  position: bigint("position", { mode: "number" }),
  runId: uuid("run_id"),
  flowId: text("flow_id").notNull(),
  at: time("at").notNull(),
  happened: json("happened").$type<RunEvent[]>().notNull(),
});

export const workers = millrace.table("workers", {
  id: uuid("id").primaryKey(),
  /** The lowest number that no live worker has. It names the worker's own task. */
  number: integer("seat").notNull(),
  /** Its given name and its process id. */
  name: text("name").notNull(),
  /** What it is called after a restart too. */
  givenName: text("given_name"),
  /** It names the place where it keeps runs' files, and outlasts the process. A further process there adds `/2`. */
  disk: text("disk"),
  host: text("host").notNull(),
  pid: integer("pid").notNull(),
  labels: json("labels").$type<Labels>().notNull(),
  slots: integer("slots").notNull(),
  /** A one-shot command's worker, which takes only its own runs. */
  solo: boolean("solo").notNull(),
  /** A migration fences the workers that cannot use the new schema. Their leases then run out. */
  status: text("status").$type<"live" | "fenced" | "stopped" | "lost">().notNull(),
  /** The schema that it knows. */
  schemaVersion: integer("schema_version"),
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

/** The worker that a family of runs is pinned to. It is apart from `runs` so that a child need not lock its parent. */
export const pins = millrace.table("pins", {
  id: uuid("id").primaryKey(),
  workerId: uuid("worker_id").notNull(),
  /** The worker's given name and its disk, by which it is known when it comes back. */
  workerName: text("worker_name"),
  disk: text("disk"),
  /** The name of the last worker that the family left for one with another disk. */
  movedFrom: text("moved_from"),
});

/** The sets of labels that steps have asked for lately, so that workers know which tasks to serve. */
export const selectors = millrace.table("selectors", {
  task: text("route").primaryKey(),
  labels: json("labels").$type<Labels>().notNull(),
  addedAt: time("added_at").notNull(),
});

/** Changes to the number of ended runs, written by a trigger, so that a total needs no scan of the history. */
export const tallies = millrace.table("tallies", {
  flowId: text("flow_id").notNull(),
  status: text("status").$type<Outcome>().notNull(),
  count: integer("count").notNull(),
});

/**
 * Runs that retention has removed, for workers to delete their files. A worker does not go by what the database lacks,
 * since its folders may also hold the runs of another database.
 */
export const removedRuns = millrace.table("removed_runs", {
  number: bigint("number", { mode: "number" }).primaryKey(),
  runId: uuid("run_id").notNull(),
  /** Its own and its ancestors': a loop's turns keep their logs beside their parent's. */
  flowNames: text("flow_names").array().notNull(),
  removedAt: time("removed_at").notNull(),
});

/** It has one row. */
export const installation = millrace.table("installation", {
  id: uuid("id").primaryKey(),
  /** When any process last reached the database, and since when one always has. */
  seenAt: time("seen_at").notNull(),
  steadySince: time("steady_since").notNull(),
  /** The key of the hashes by which a secret is recognised. No route shows it. */
  hashKey: text("hash_key").notNull(),
});

/** When each part of the maintenance is next due, so that only one process does it. */
export const maintenance = millrace.table("chores", {
  name: text("name").primaryKey(),
  dueAt: time("due_at").notNull(),
});

export type RunRow = typeof runs.$inferSelect;
export type StageRow = typeof stages.$inferSelect;
export type StepRow = typeof steps.$inferSelect;
export type AttemptRow = typeof attempts.$inferSelect;
export type EntryRow = typeof entries.$inferSelect;
export type MessageRow = Omit<typeof messages.$inferSelect, "number">;
export type FlowRow = typeof flows.$inferSelect;
export type WorkerRow = typeof workers.$inferSelect;
