import { execFileSync } from "node:child_process";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { programOf } from "@millrace/embedded";

export interface Process {
  pid: number;
  command: string;
}

function commandOf(pid: string): string {
  try {
    return readFileSync(`/proc/${pid}/cmdline`, "utf8").replaceAll("\0", " ");
  } catch {
    return "";
  }
}

/** A small Linux image has no `ps`, and macOS has no `/proc`. */
function allProcesses(): Process[] {
  if (existsSync("/proc/self"))
    return readdirSync("/proc")
      .filter(Number)
      .map((pid) => ({ pid: Number(pid), command: commandOf(pid) }));
  const table = execFileSync("ps", ["-A", "-ww", "-o", "pid=,args="], { encoding: "utf8" });
  return Array.from(table.matchAll(/^ *(\d+) +(.*)$/gm), ([, pid, command = ""]) => ({ pid: Number(pid), command }));
}

/** The processes whose command line holds this text. A zombie has none. */
export function processesNaming(text: string): Process[] {
  return allProcesses().filter(({ command }) => command.includes(text));
}

/** A process that has ended counts as gone, even before it is reaped. */
export function isRunning(pid: number): boolean {
  return programOf(pid) !== undefined;
}
