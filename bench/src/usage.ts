import { readFileSync } from "node:fs";

const TICKS_PER_SECOND = 100;

/** A process's resident memory, and the processor time that it has used. Linux only. */
export function usageOf(pid: number | undefined): { megabytes: number; seconds: number } {
  const fields = readFileSync(`/proc/${pid}/stat`, "utf8")
    .replace(/^.*\) /s, "")
    .split(" ")
    .map(Number);
  const kibibytes = Number(/VmRSS:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, "utf8"))?.[1]);
  return { megabytes: (kibibytes * 1024) / 1e6, seconds: ((fields[11] ?? 0) + (fields[12] ?? 0)) / TICKS_PER_SECOND };
}

/** The kernel's own record, which misses no spike between two looks. */
export function peakMb(pid: number | undefined): number {
  return (Number(/^VmHWM:\s*(\d+)/m.exec(readFileSync(`/proc/${pid}/status`, "utf8"))?.[1]) * 1024) / 1e6;
}
