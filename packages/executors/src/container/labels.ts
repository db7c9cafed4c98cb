import { createHash, randomUUID } from "node:crypto";
import type { Context, Spec } from "../executor.ts";

export const label = {
  installation: "millrace.installation",
  worker: "millrace.worker",
  run: "millrace.run",
  task: "millrace.task",
  keep: "millrace.keep",
};

/** The task of the run's own container. */
export const WHOLE_RUN = "run";

/** Returns a key that distinguishes this step from the run's other steps, which may be running on other workers. */
export function taskOf(spec: Spec): string {
  return createHash("sha256").update(JSON.stringify(spec)).digest("hex").slice(0, 16);
}

export function labelsFor({ owner }: Context, task: string, keep: boolean): Record<string, string> {
  return {
    [label.installation]: owner.installationId,
    [label.worker]: owner.workerId,
    [label.run]: owner.runId,
    [label.task]: task,
    [label.keep]: String(keep),
  };
}

/** Returns the prefix of the tags of a task's commands. The prefix for the whole run matches every task. */
export function tagPrefix({ owner }: Context, task: string): string {
  return `MILLRACE_EXEC=${owner.installationId}/${owner.runId}/${task === WHOLE_RUN ? "" : `${task}/`}`;
}

export function workerTag({ owner }: Context): string {
  return `/worker:${owner.workerId}/`;
}

/** An exec has no labels and takes no signals, so its processes are found again by this variable. */
export function newExecTag(context: Context, task: string): string {
  return `${tagPrefix(context, WHOLE_RUN)}${task}${workerTag(context)}${randomUUID()}`;
}
