import { type Entry, entriesAfter, type FileChange } from "@millrace/files";
import { type Area, areaNames } from "@millrace/model";
import { eq } from "drizzle-orm";
import { LRUCache } from "lru-cache";
import type { Context } from "../context.ts";
import type { Holder } from "../core/placement.ts";
import { pins, type RunRow } from "../store/schema.ts";
import { type FolderRow, folders } from "./schema.ts";

// Reads what is stored of runs' folders. They are written with a transition, in `commits.ts`.

export interface StoredFolder extends Pick<FolderRow, "version" | "state" | "disk" | "workerName" | "reason"> {
  /** The checkpoints begin from an empty folder, and not from the version that was asked about. */
  isWhole: boolean;
  checkpoints: { writer: string | null; changes: FileChange[] }[];
}

const READ = `select version, state, disk, worker_name as "workerName", reason, base > $3 as "isWhole", (
    select coalesce(json_agg(json_build_object('writer', writer, 'changes', changes) order by version), '[]')
    from millrace.checkpoints where run_id = $1 and area = $2 and version > $3) as checkpoints
  from millrace.folders where run_id = $1 and area = $2 and version > $3`;

/** What has been committed after this version, if anything. */
export async function readFolder(
  { db }: Context,
  runId: string,
  area: Area,
  version: number,
): Promise<StoredFolder | undefined> {
  const [row] = await db.session.send(READ, [runId, area, version]);
  if (!row) return undefined;
  const { state, disk, workerName, reason, isWhole, checkpoints } = row;
  return { version: row.version, state, disk, workerName, reason, isWhole, checkpoints };
}

export interface Listing extends Pick<FolderRow, "version" | "state" | "workerName" | "reason"> {
  entries: Map<string, Entry>;
}

/** A page asks for one file after another, and each would otherwise read the whole list again. */
const recentListings = new LRUCache<string, Listing>({
  maxSize: 200_000,
  sizeCalculation: ({ entries }) => entries.size + 10,
  ttl: 60_000,
  ttlAutopurge: true,
});

/** All that is stored of a folder now. */
export async function listFolder(context: Context, runId: string, area: Area): Promise<Listing> {
  const key = `${runId} ${area}`;
  const known = recentListings.get(key) ?? {
    version: 0,
    state: "stored",
    workerName: null,
    reason: null,
    entries: new Map(),
  };
  const stored = await readFolder(context, runId, area, known.version);
  if (!stored) return known;
  const { version, state, workerName, reason, isWhole, checkpoints } = stored;
  const entries = entriesAfter([...(isWhole ? [] : known.entries), ...checkpoints.flatMap(({ changes }) => changes)]);
  const listing = { version, state, workerName, reason, entries };
  recentListings.set(key, listing);
  return listing;
}

const HOLDER = `select id, seat, labels, status = 'live' as is_live from millrace.workers
  where disk = $1 and not solo and (status = 'live' or status = 'stopped' and ended_at > now() - $2 * interval '1 ms')
  order by is_live desc, heartbeat_at desc limit 1`;

/** The live worker that has this disk. One that has shut down may be restarting, and gets a lease's time, as a lost one had. */
export async function holderOf({ db, settings }: Context, disk: string): Promise<Holder | "expected" | "gone"> {
  const [row] = await db.session.send(HOLDER, [disk, settings.leaseMs]);
  if (!row) return "gone";
  return row.is_live ? { id: row.id, number: row.seat, labels: row.labels } : "expected";
}

export async function listRunRoots({ db }: Context): Promise<string[]> {
  return (await db.session.send("select path from millrace.run_roots")).map(({ path }) => String(path));
}

/** What people must know of a run's files: that some are not copied, or were left behind. */
export async function fileWarnings({ db }: Context, run: Pick<RunRow, "id" | "pinId" | "rules">): Promise<string[]> {
  const { orm } = db.session;
  const { workspace, hasOwnFolder } = run.rules;
  const [rows, [pin]] = await Promise.all([
    orm.select().from(folders).where(eq(folders.runId, run.id)),
    run.pinId !== null && (hasOwnFolder || !workspace) ? orm.select().from(pins).where(eq(pins.id, run.pinId)) : [],
  ]);
  const warnings = rows
    .filter(({ state }) => state === "local")
    .map(({ area, workerName, reason }) => `Its ${areaNames[area]} is only on worker ${workerName}, because ${reason}`);
  if (pin?.movedFrom) {
    const what = workspace ? "its working folder is" : "its files are";
    warnings.push(
      `It moved from worker ${pin.movedFrom} to ${pin.workerName}, and ${what} not copied; what the two do not share stayed behind`,
    );
  }
  return warnings;
}
