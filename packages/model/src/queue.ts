import type { Runnable } from "./run.ts";

/** `start` waits only for a limit that is written, `enqueue` for room in any case, and `now` for nothing. */
export type StartMode = "start" | "enqueue" | "now";

/** How many runs of its queue may be active when this run starts. `configured` holds the limits of named queues. */
export function queueLimitFor(
  { queue }: Runnable,
  mode: StartMode,
  configured: Map<string, number>,
): number | undefined {
  if (mode === "now") return undefined;
  return configured.get(queue.name) ?? queue.limit ?? (mode === "enqueue" ? 1 : undefined);
}
