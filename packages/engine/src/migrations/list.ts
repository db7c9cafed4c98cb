import { runsMigration } from "./0001-runs.ts";
import { schedulesMigration } from "./0002-schedules.ts";
import { accessMigration } from "./0003-access.ts";

export interface Migration {
  name: string;
  sql: string;
}

/** A migration's place in this list is its version. Only append, and never edit one that has been released. */
export const migrations: Migration[] = [
  { name: "runs", sql: runsMigration },
  { name: "schedules", sql: schedulesMigration },
  { name: "access", sql: accessMigration },
];
