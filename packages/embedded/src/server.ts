import { once } from "node:events";
import { existsSync, mkdirSync, readFileSync, readlinkSync, renameSync, rmSync, statSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { codeOf, UserError } from "@millrace/model";
import { MAJOR_VERSION } from "./binaries.ts";
import { launch } from "./launcher.ts";
import { type Layout, ROLE } from "./layout.ts";
import { isTaken, programOf } from "./processes.ts";

const SETTINGS = [
  "listen_addresses=",
  "unix_socket_permissions=0700",
  // Each one-shot command opens up to ten connections.
  "max_connections=400",
  "shared_buffers=64MB",
  // Nothing here gains from these, and each costs time at every start.
  "io_method=sync",
  "max_logical_replication_workers=0",
  "max_wal_senders=0",
  "jit=off",
  // Shared memory of the other kinds is left behind by a kill.
  "dynamic_shared_memory_type=mmap",
  "log_min_messages=fatal",
  "log_checkpoints=off",
];

/** The running server, as its own lock file tells. */
export function findServer({ data }: Layout): { pid: number; ready: boolean } | undefined {
  let lines: string[];
  try {
    lines = readFileSync(join(data, "postmaster.pid"), "utf8").split("\n");
  } catch (error) {
    if (codeOf(error) === "ENOENT") return undefined;
    throw error;
  }
  const pid = Number(lines[0]);
  return programOf(pid) === "postgres" && worksIn(pid, data) ? { pid, ready: lines[7]?.trim() === "ready" } : undefined;
}

/** After a restart of the machine, the id in the lock file may be another Postgres's. */
function worksIn(pid: number, data: string): boolean {
  if (process.platform !== "linux") return true;
  try {
    return statSync(`/proc/${pid}/cwd`).ino === statSync(data).ino;
  } catch {
    // Root without the right to trace cannot look into the processes of `nobody`.
    return statSync(`/proc/${pid}`, { throwIfNoEntry: false })?.uid === statSync(data).uid;
  }
}

function failure(layout: Layout, what: string): UserError {
  const lastWords = readFileSync(layout.log, "utf8").trim().split("\n").slice(-2).join(" ");
  return new UserError(`the embedded database ${what}: ${lastWords} (see ${layout.log})`);
}

async function initialise(layout: Layout): Promise<void> {
  // The database is created under a temporary name, so that a kill leaves no half-made one.
  const draft = `${layout.data}-draft-${process.pid}`;
  rmSync(draft, { recursive: true, force: true });
  mkdirSync(draft, { mode: 0o700 });
  const flags = [`--username=${ROLE}`, "--auth=trust", "--encoding=UTF8", "--locale=C", "--no-instructions"];
  const [code] = await once(
    launch(layout, "initdb", [draft], ([path]) => [`--pgdata=${path}`, ...flags]),
    "exit",
  );
  if (code !== 0) throw failure(layout, "could not be created");
  renameSync(draft, layout.data);
}

/** Resolves when the server has taken its lock file, or has ended. */
async function start(layout: Layout, settings: string[]): Promise<void> {
  const version = readFileSync(join(layout.data, "PG_VERSION"), "utf8").trim();
  if (version !== MAJOR_VERSION) {
    throw new UserError(
      `${layout.data} holds a Postgres ${version} database, and this Millrace has Postgres ${MAJOR_VERSION}`,
    );
  }
  // Postgres would mistake a zombie, or another process with the dead server's id, for a running server.
  const pidFile = join(layout.data, "postmaster.pid");
  if (existsSync(pidFile) && isTaken(Number.parseInt(readFileSync(pidFile, "utf8"), 10))) rmSync(pidFile);
  rmSync(join(layout.sockets, ".s.PGSQL.5432.lock"), { force: true });
  const server = launch(layout, "postgres", [layout.data, layout.sockets], ([data = "", sockets]) => [
    "-D",
    data,
    "-p",
    "5432",
    "-c",
    `unix_socket_directories=${sockets}`,
    ...[...SETTINGS, ...settings].flatMap((setting) => ["-c", setting]),
  ]);
  server.unref();
  await once(server, "spawn");
  while (server.exitCode === null && server.signalCode === null && !findServer(layout)) await delay(3);
}

/** The lock is a symbolic link, since that is created atomically and can name its holder. */
function takeBootLock({ bootLock }: Layout): boolean {
  try {
    symlinkSync(`${process.pid} ${programOf(process.pid)}`, bootLock);
    return true;
  } catch (error) {
    if (codeOf(error) !== "EEXIST") throw error;
  }
  try {
    const [pid, ...program] = readlinkSync(bootLock).split(" ");
    if (Number(pid) === process.pid || programOf(Number(pid)) !== program.join(" ")) rmSync(bootLock, { force: true });
  } catch {
    // The holder has just released the lock.
  }
  return false;
}

/** Waits until the server is ready, creating and starting it if nobody else does. `settings` override the usual ones. */
export async function ensureServer(layout: Layout, settings: string[] = []): Promise<void> {
  for (let starts = 0; ; await delay(5)) {
    const server = findServer(layout);
    if (server?.ready) return;
    if (server || !takeBootLock(layout)) continue;
    try {
      if (findServer(layout)) continue;
      // The helpers of a server that was killed take a moment to notice, and until then no other can start.
      if (starts >= 20) throw failure(layout, "does not start");
      if (starts > 0) await delay(starts * 25);
      starts += 1;
      if (!existsSync(layout.data)) await initialise(layout);
      if ((statSync(layout.log, { throwIfNoEntry: false })?.size ?? 0) > 1 << 20)
        renameSync(layout.log, `${layout.log}.old`);
      await start(layout, settings);
    } finally {
      rmSync(layout.bootLock, { force: true });
    }
  }
}
