import type { QueuedRun } from "@millrace/engine";
import type { Services } from "../services.ts";

export interface QueueView {
  name: string;
  /** Null is no limit. */
  limit: number | null;
  activeCount: number;
  waitingCount: number;
  /** The first 100 of each, in order. */
  active: QueuedRun[];
  waiting: QueuedRun[];
}

/** The queues that are configured or hold a run, by name. */
export async function listQueues({ engine, settings }: Services): Promise<QueueView[]> {
  const queues = new Map<string, QueueView>();
  const open = (name: string, limit: number | null): QueueView => {
    const queue = queues.get(name) ?? { name, limit, activeCount: 0, waitingCount: 0, active: [], waiting: [] };
    queues.set(name, queue);
    return queue;
  };
  for (const [name, limit] of settings.api.queues) open(name, Number.isFinite(limit) ? limit : null);
  for (const { queue: name, queueLimit, admitted, run, peers } of await engine.queues.members(100)) {
    const queue = open(name ?? "", queueLimit);
    // The limit in force is the one that the first in line was queued under.
    if (!admitted && queue.waiting.length === 0) queue.limit = queueLimit;
    queue[admitted ? "activeCount" : "waitingCount"] = peers;
    queue[admitted ? "active" : "waiting"].push(run);
  }
  return [...queues.values()].sort((a, b) => (a.name < b.name ? -1 : 1));
}
