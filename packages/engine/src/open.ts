import { Database, type DatabaseOptions, unreachable } from "./db/database.ts";
import { Engine, type EngineSettings } from "./engine.ts";
import { migrate } from "./migrations/migrate.ts";
import { admitQueued } from "./transitions/admit.ts";
import { deliverSoon } from "./transitions/deliver.ts";

export async function connect(options: DatabaseOptions): Promise<Database> {
  let db: Database | undefined;
  try {
    db = new Database(options);
    await db.probe();
    return db;
  } catch (error) {
    await db?.close();
    throw unreachable(options.url, error);
  }
}

/** Connects and migrates. */
export async function openEngine(options: DatabaseOptions & EngineSettings): Promise<Engine> {
  const db = await connect(options);
  try {
    await migrate(db);
  } catch (error) {
    await db.close();
    throw error;
  }
  const engine = new Engine(db, options);
  engine.events.on("reminder", (reminder, dueInMs) => deliverSoon(engine, reminder, dueInMs));
  engine.events.on("queue", (name) => engine.inBackground(() => admitQueued(engine, name)));
  return engine;
}
