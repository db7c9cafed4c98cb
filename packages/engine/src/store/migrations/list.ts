import { runsMigration } from "./0001-runs.ts";
import { schedulesMigration } from "./0002-schedules.ts";
import { accessMigration } from "./0003-access.ts";
import { coreMigration } from "./0004-core.ts";
import { filesMigration } from "./0005-files.ts";

export interface Migration {
  name: string;
  /** It runs in a transaction, and must not hold a lock for a time that grows with the history. */
  sql: string;
  /**
   * A process must know at least this many migrations to use the schema afterwards. It must not be more than the
   * previous release knows, so a migration only adds what that release can ignore. The default is one less than its own version.
   */
  oldestReader?: number;
  /** Indexes on tables that grow with the history. They are built afterwards, without blocking writes. */
  indexes?: { name: string; unique: boolean; on: string }[];
}

/** A migration's place in this list is its version. Only append, and never edit one that has been released. */
export const migrations: Migration[] = [
  { name: "runs", sql: runsMigration },
  { name: "schedules", sql: schedulesMigration },
  { name: "access", sql: accessMigration },
  coreMigration,
  filesMigration,
];
