import { useQuery } from "@tanstack/react-query";
import { Link } from "@tanstack/react-router";
import { ListOrdered } from "lucide-react";
import type { ReactNode } from "react";
import { live, trpc } from "../api/client.ts";
import type { Queue } from "../api/types.ts";
import { shortId } from "../format.ts";
import { Command, Empty, Pending } from "../parts/empty.tsx";
import { Page } from "../parts/page.tsx";
import { Meter, StatusBadge } from "../parts/status.tsx";
import { Age } from "../parts/time.tsx";

function QueueCard({
  queue: { name, limit, active, activeCount, waiting, waitingCount },
}: {
  queue: Queue;
}): ReactNode {
  const unlisted = activeCount + waitingCount - active.length - waiting.length;
  return (
    <li className="card shrink-0">
      <div className="flex flex-wrap items-center gap-x-5 gap-y-1 px-3 py-2.5">
        <h2 className="wrap-anywhere grow font-semibold">{name}</h2>
        <span className="text-soft text-xs tabular-nums">{waitingCount.toLocaleString()} waiting</span>
        {limit === null ? (
          <span className="text-soft text-xs">{activeCount} active, no limit</span>
        ) : (
          <Meter used={activeCount} of={limit} noun="places" />
        )}
      </div>
      <ol>
        {[...active, ...waiting].map((run, index) => (
          <li key={run.id}>
            <Link
              to="/runs/$id"
              params={{ id: run.id }}
              className="flex h-10 items-center gap-3 border-t px-3 hover:bg-sunken/60"
            >
              <span className="w-6 shrink-0 text-soft text-xs tabular-nums">
                {index >= active.length && `#${index - active.length + 1}`}
              </span>
              <span className="truncate font-medium">{run.flowName}</span>
              <code className="text-soft text-xs max-sm:hidden">{shortId(run)}</code>
              <span className="ml-auto shrink-0 sm:w-28">
                <StatusBadge status={run.status} />
              </span>
              <span className="w-16 shrink-0 text-right text-soft">
                <Age time={run.queuedAt} />
              </span>
            </Link>
          </li>
        ))}
      </ol>
      {unlisted > 0 && <p className="border-t px-3 py-2 text-soft text-xs">and {unlisted.toLocaleString()} more</p>}
    </li>
  );
}

export function QueuesPage(): ReactNode {
  const { data: queues, error } = useQuery(trpc.queues.list.queryOptions(undefined, live("runs")));
  return (
    <Page title="Queues">
      {!queues && <Pending error={error} />}
      {queues?.length === 0 && (
        <Empty icon={ListOrdered} title="No run is in a queue">
          <p>
            Give a flow <Command>max_active_runs</Command> or a <Command>queue</Command>, and its runs take turns here.
          </p>
        </Empty>
      )}
      <ul className="flex flex-col gap-3 pb-4">
        {queues?.map((queue) => (
          <QueueCard key={queue.name} queue={queue} />
        ))}
      </ul>
    </Page>
  );
}
