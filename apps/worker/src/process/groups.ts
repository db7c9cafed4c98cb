import { readdirSync, readFileSync } from "node:fs";

/** Returns whether the group still exists. */
export function signalGroup(pid: number, signal: NodeJS.Signals | 0): boolean {
  try {
    return process.kill(-pid, signal);
  } catch {
    return false;
  }
}

function runsIn(pid: string, group: number): boolean {
  try {
    const [, state, id] = /^.*\) (\S) \d+ (\d+) /s.exec(readFileSync(`/proc/${pid}/stat`, "utf8")) ?? [];
    return Number(id) === group && state !== "Z";
  } catch {
    return false;
  }
}

/** Ignores zombies. The system counts them as members, and without an init they are never reaped. */
export function groupRuns(pid: number): boolean {
  if (!signalGroup(pid, 0)) return false;
  return process.platform !== "linux" || readdirSync("/proc").some((name) => /^\d+$/.test(name) && runsIn(name, pid));
}
