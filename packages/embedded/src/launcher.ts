import { type ChildProcess, spawn, spawnSync } from "node:child_process";
import { closeSync, existsSync, lchownSync, openSync, readdirSync, statSync } from "node:fs";
import { userInfo } from "node:os";
import { join } from "node:path";
import { UserError } from "@millrace/model";
import { findBinaries } from "./binaries.ts";
import { type Layout, userId } from "./layout.ts";

const NOBODY = 65534;
const UNSHARE = ["--user", `--map-user=${NOBODY}`, `--map-group=${NOBODY}`];

/**
 * Postgres refuses to run as root. In a user namespace it takes itself for somebody else and still owns root's
 * files. Where those are forbidden, as under Docker, it really runs as `nobody`.
 */
type RootWorkaround = "none" | "namespace" | "nobody";

function hasName(): boolean {
  try {
    return userInfo().username !== "";
  } catch {
    return false;
  }
}

function canUnshare(): boolean {
  return spawnSync("unshare", [...UNSHARE, "true"]).status === 0;
}

function chooseRootWorkaround({ data }: Layout): RootWorkaround {
  if (userId() !== 0) {
    if (hasName() || existsSync(data)) return "none";
    // Only `initdb` needs the user to have a name.
    if (canUnshare()) return "namespace";
    throw new UserError(
      `user ${userId()} is not in /etc/passwd, which the embedded database needs; run as another, or set MILLRACE_DATABASE_URL`,
    );
  }
  if (process.platform !== "linux") throw new UserError("Postgres does not run as root; use an ordinary user");
  if (existsSync(data) && statSync(data).uid === NOBODY) return "nobody";
  return canUnshare() ? "namespace" : "nobody";
}

function giveToNobody(folder: string): void {
  if (statSync(folder).uid === NOBODY) return;
  for (const name of readdirSync(folder, { recursive: true, encoding: "utf8" }))
    lchownSync(join(folder, name), NOBODY, NOBODY);
  lchownSync(folder, NOBODY, NOBODY);
}

/** Starts one of Postgres's programs, away from the terminal so that one Ctrl-C does not stop it for all. */
export function launch(
  layout: Layout,
  program: string,
  folders: string[],
  args: (paths: string[]) => string[],
): ChildProcess {
  const workaround = chooseRootWorkaround(layout);
  const path = join(findBinaries(workaround === "nobody"), program);
  const log = openSync(layout.log, "a", 0o600);
  // `nobody` cannot traverse a 0700 home, so it gets the folders as open file descriptors.
  const handles = workaround === "nobody" ? folders.map((folder) => openSync(folder, "r")) : [];
  const options = { cwd: "/", detached: true, env: { PATH: process.env.PATH, LC_ALL: "C", TZ: "UTC" } };
  const stdio = ["ignore" as const, log, log, ...handles];
  try {
    if (workaround === "none") return spawn(path, args(folders), { ...options, stdio });
    if (workaround === "namespace")
      return spawn("unshare", [...UNSHARE, path, ...args(folders)], { ...options, stdio });
    folders.forEach(giveToNobody);
    const paths = handles.map((_, index) => `/proc/self/fd/${index + 3}`);
    return spawn(path, args(paths), { ...options, stdio, uid: NOBODY, gid: NOBODY });
  } finally {
    for (const handle of [log, ...handles]) closeSync(handle);
  }
}
