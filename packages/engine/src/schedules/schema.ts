import type { FiringOutcome, ScheduleAction, Timetable } from "@millrace/model";
import { boolean, doublePrecision, integer, uuid } from "drizzle-orm/pg-core";
import { json, text, time } from "../store/columns.ts";
import { millrace } from "../store/schema.ts";

/** How far each flow's schedule has got. Whoever holds the row's lock fires what is due. */
export const schedules = millrace.table("schedules", {
  flowKey: text("flow_key").primaryKey(),
  /** As it was last seen, so that an edit does not make past times due. */
  timetable: json("timetable").$type<Timetable>(),
  /** Every time up to this one has been dealt with. It never goes back, so old firings can be deleted. */
  firedThrough: time("settled_through").notNull(),
  suspended: boolean("suspended").notNull(),
});

/** What became of a planned time, or of a stretch of times that led to no run. */
export const firings = millrace.table("firings", {
  flowKey: text("flow_key").notNull(),
  action: text("action").$type<ScheduleAction>().notNull(),
  plannedAt: time("planned_at").notNull(),
  lastPlannedAt: time("last_planned_at").notNull(),
  times: integer("times").notNull(),
  outcome: text("outcome").$type<FiringOutcome>().notNull(),
  reason: text("reason"),
  /** The run that it started. */
  runId: uuid("run_id"),
});

/** Runs that a restart has stopped, and whose successors are still to be started. */
export const restarts = millrace.table("restarts", {
  runId: uuid("run_id").primaryKey(),
  plannedAt: time("planned_at").notNull(),
  waitMs: doublePrecision("wait_ms").notNull(),
});

export type ScheduleRow = typeof schedules.$inferSelect;
export type FiringRow = typeof firings.$inferSelect;
