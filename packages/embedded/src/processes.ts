import { spawnSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";

/** The name of a running process's program; undefined if it has ended, even if nobody has reaped it yet. */
export function programOf(pid: number): string | undefined {
  if (!Number.isInteger(pid) || pid <= 0) return undefined;
  if (!existsSync("/proc/self/stat")) {
    const { stdout } = spawnSync("ps", ["-o", "state=,comm=", "-p", String(pid)], { encoding: "utf8" });
    return /^\s*[^Z\s]\S*\s+(?:.*\/)?(.+)/.exec(stdout)?.[1];
  }
  try {
    return /\((.*)\) [^ZX] /s.exec(readFileSync(`/proc/${pid}/stat`, "utf8"))?.[1];
  } catch {
    return undefined;
  }
}

/** Whether any process has this id, even one that has ended and is not yet reaped. */
export function isTaken(pid: number): boolean {
  try {
    return pid > 0 && process.kill(pid, 0);
  } catch {
    return false;
  }
}
