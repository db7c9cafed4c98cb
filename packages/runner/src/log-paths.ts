import { createHash } from "node:crypto";
import { mkdir, symlink } from "node:fs/promises";
import { dirname, join } from "node:path";
import type { StepRole, Stream } from "@millrace/model";

function safe(name: string): string {
  return name.replace(/[^\w-]+/g, "_").slice(0, 80) || "_";
}

/** The folder that holds all the log files of a run. */
export function runLogFolder(logDir: string, flowName: string, runId: string): string {
  return join(logDir, safe(flowName), runId);
}

export function runLogPath(folder: string): string {
  return `${folder}/run.log`;
}

/** Two keys never share a stem, even where file names ignore letter case. */
function stemOf(key: string, role: StepRole): string {
  if (role === "step" && /^[a-z0-9_-]{1,80}$/.test(key)) return key;
  return `${safe(key)}.${createHash("sha1").update(`${role} ${key}`).digest("hex").slice(0, 8)}`;
}

export function stepLogPaths(
  folder: string,
  step: { key: string; role: StepRole },
  attemptNumber: number,
  merged: boolean,
): Record<Stream, string> {
  const stem = `${folder}/${stemOf(step.key, step.role)}.${attemptNumber}`;
  return { stdout: `${stem}.out`, stderr: merged ? `${stem}.out` : `${stem}.err` };
}

/** Links a run's usual log folder to the one under its flow's own `logDir`, so that pruning finds it. */
export async function linkLogFolder(usual: string, actual: string): Promise<void> {
  await mkdir(dirname(usual), { recursive: true })
    .then(() => (usual === actual ? undefined : symlink(actual, usual)))
    .catch(() => {});
}
