import { useQuery } from "@tanstack/react-query";
import { ScrollText } from "lucide-react";
import type { ReactNode } from "react";
import { live, trpc } from "../api/client.ts";
import { formatMoment, formatTimeOfDay } from "../format.ts";
import { Empty, Pending } from "../parts/empty.tsx";
import { LongList } from "../parts/long-list.tsx";

const tones = { debug: "text-soft", info: "text-soft", warn: "text-warn", error: "text-bad" };

/** What the engine and the run's scripts have noted, newest first. */
export function RunEvents({ runId }: { runId: string }): ReactNode {
  const { data: entries, error } = useQuery(trpc.runs.entries.queryOptions({ id: runId }, live(`run:${runId}`)));
  if (!entries) return <Pending error={error} />;
  if (entries.length === 0)
    return (
      <Empty icon={ScrollText} title="Nothing out of the ordinary">
        Retries, lost workers, answers and what scripts log are noted here.
      </Empty>
    );
  return (
    <LongList label="Events" className="py-1.5" items={entries} keyOf={({ id }) => id} rowHeight={28}>
      {({ createdAt, level, entityType, entityId, message }) => (
        <div className="flex items-baseline gap-3 px-3 py-1">
          <time title={formatMoment(createdAt)} className="shrink-0 text-soft text-xs tabular-nums">
            {formatTimeOfDay(createdAt)}
          </time>
          <span className={`w-9 shrink-0 text-xs ${tones[level]}`}>{level}</span>
          <span className="wrap-anywhere whitespace-pre-wrap">
            {message} {entityType !== "run" && entityId && <span className="tag">{entityId}</span>}
          </span>
        </div>
      )}
    </LongList>
  );
}
