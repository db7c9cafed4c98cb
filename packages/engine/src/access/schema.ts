import type { JsonObject, Role } from "@millrace/model";
import { bigint, uuid } from "drizzle-orm/pg-core";
import { json, text, time } from "../store/columns.ts";
import { millrace } from "../store/schema.ts";

export const tokens = millrace.table("tokens", {
  hash: text("hash").primaryKey(),
  name: text("name").notNull(),
  role: text("role").$type<Role>().notNull(),
  /** If there are any, all that it may do is start these. */
  flows: json("flows").$type<string[]>(),
  createdBy: text("created_by"),
  createdAt: time("created_at").notNull(),
  expiresAt: time("expires_at"),
});

/** A browser's login. It rests on a named token, or on a credential of the settings, which `proof` ties it to. */
export const logins = millrace.table("logins", {
  hash: text("hash").primaryKey(),
  actor: text("actor").notNull(),
  tokenHash: text("token_hash"),
  proof: text("proof"),
  expiresAt: time("expires_at").notNull(),
});

export const audit = millrace.table("audit", {
  id: bigint("id", { mode: "number" }).primaryKey(),
  at: time("at").notNull(),
  actor: text("actor").notNull(),
  address: text("address"),
  action: text("action").notNull(),
  flow: text("flow"),
  runId: uuid("run_id"),
  step: text("step"),
  details: json("details").$type<JsonObject>().notNull(),
  expiresAt: time("expires_at").notNull(),
});

export type TokenRow = typeof tokens.$inferSelect;
export type LoginRow = typeof logins.$inferSelect;
export type AuditRow = typeof audit.$inferSelect;
