import type { QueueView } from "@millrace/api";
import type { QueuedRun } from "@millrace/engine";
import { UserError } from "@millrace/model";
import { connected } from "../client.ts";
import type { Invocation } from "../invocation.ts";
import { heading, localTime, oneLine, statusWord, table } from "../terminal.ts";
import { show } from "./inspect.ts";

function describeAll(all: QueueView[]): string {
  const rows = all.map(({ name, limit, activeCount, waitingCount }) =>
    [oneLine(name), limit ?? "none", activeCount, waitingCount].map(String),
  );
  return rows.length === 0
    ? "No queue is configured, and no run is active"
    : table([heading("QUEUE", "LIMIT", "ACTIVE", "WAITING"), ...rows]);
}

function describeOne(queue: QueueView): string {
  const row = (place: string, { chosenId, id, flowName, status, queuedAt }: QueuedRun): string[] => [
    place,
    chosenId ?? id,
    oneLine(flowName),
    statusWord(status),
    localTime(queuedAt),
  ];
  const rows = [
    ...queue.active.map((run) => row("active", run)),
    ...queue.waiting.map((run, index) => row(String(index + 1), run)),
  ];
  const more = queue.activeCount + queue.waitingCount - rows.length;
  if (more > 0) rows.push(["", `and ${more} more`]);
  const runs = rows.length > 0 ? `\n\n${table([heading("PLACE", "RUN", "FLOW", "STATUS", "QUEUED"), ...rows])}` : "";
  return describeAll([queue]) + runs;
}

export function queues(invocation: Invocation): Promise<number> {
  const [name] = invocation.args;
  return connected(invocation.settings, async ({ client }) => {
    const all = await client.queues.list.query();
    if (name === undefined) return show(invocation, all, describeAll);
    const queue = all.find((each) => each.name === name);
    if (!queue) throw new UserError(`the queue "${name}" is not configured and holds no run; see: millrace queues`);
    return show(invocation, queue, describeOne);
  });
}
