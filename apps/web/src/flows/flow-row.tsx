import { useQuery } from "@tanstack/react-query";
import { Link } from "@tanstack/react-router";
import { FileWarning } from "lucide-react";
import type { ReactNode } from "react";
import { live, trpc } from "../api/client.ts";
import type { Flow } from "../api/types.ts";
import { NextRun, SuspendButton } from "../flow/schedule.tsx";
import { StartButton } from "../flow/start-dialog.tsx";
import { formatMoment } from "../format.ts";
import { labelOf, StatusBadge, StatusIcon } from "../parts/status.tsx";
import { Age } from "../parts/time.tsx";
import type { Listed } from "./listing.ts";

const COLUMNS =
  "grid items-center gap-x-4 px-3 grid-cols-[minmax(0,1fr)_auto] md:grid-cols-[minmax(0,1fr)_12rem_7rem_3.75rem] lg:grid-cols-[minmax(0,1fr)_15rem_12rem_7rem_3.75rem]";

export function FlowColumns(): ReactNode {
  return (
    <div aria-hidden className={`${COLUMNS} column-heads -mb-px z-10 shrink-0 border-b bg-card max-md:hidden`}>
      <span>Flow</span>
      <span className="max-lg:hidden">Recent runs</span>
      <span>Last run</span>
      <span>Next run</span>
    </div>
  );
}

function Strip({ flowKey, batch }: { flowKey: string; batch: string[] }): ReactNode {
  const { data } = useQuery(trpc.ui.recentRuns.queryOptions({ names: batch }, live("runs")));
  const runs = data?.filter((run) => run.flowKey === flowKey) ?? [];
  return runs.toReversed().map(({ id, status, createdAt }) => (
    <Link
      key={id}
      to="/runs/$id"
      params={{ id }}
      tabIndex={-1}
      title={`${labelOf(status)}, ${formatMoment(createdAt)}`}
      className="rounded-sm hover:ring-1 hover:ring-soft"
    >
      <StatusIcon square status={status} />
    </Link>
  ));
}

function Subtitle({ flow: { problems, title, description } }: { flow: Flow }): ReactNode {
  const error = problems.find(({ severity }) => severity === "error");
  const text = error ? `Line ${error.line}: ${error.message}` : [title, description].filter(Boolean).join(": ");
  return (
    <p title={text} className={`truncate text-xs ${error ? "text-bad" : "text-soft"}`}>
      {text}
    </p>
  );
}

export function FlowRow({
  flow,
  last,
  activeCount,
  schedule,
  batch,
  onTag,
}: Listed & { onTag(tag: string): void }): ReactNode {
  return (
    <div className={`${COLUMNS} min-h-13 gap-y-1 border-t py-1.5 hover:bg-sunken/40`}>
      <div className="min-w-0">
        <div className="flex items-center gap-1.5">
          <Link
            to={flow.valid ? "/flows/$flow" : "/flows/$flow/edit"}
            params={{ flow: flow.key }}
            className="truncate font-semibold hover:underline"
          >
            {flow.key}
          </Link>
          {activeCount > (last?.endedAt === null ? 1 : 0) && (
            <span className="tag bg-accent/10 text-accent">{activeCount} active</span>
          )}
          {flow.kind === "script" && <span className="tag border bg-transparent font-mono leading-4.5">flow.sh</span>}
          {flow.tags.slice(0, 4).map((tag) => (
            <button
              key={tag}
              type="button"
              tabIndex={-1}
              className="tag hover:text-ink max-sm:hidden"
              onClick={() => onTag(tag)}
            >
              {tag}
            </button>
          ))}
        </div>
        <Subtitle flow={flow} />
      </div>
      <div className="flex gap-0.5 max-lg:hidden">{last && <Strip flowKey={flow.key} batch={batch} />}</div>
      <div className="text-soft text-xs max-md:order-1">
        {!flow.valid && (
          <span className="flex items-center gap-1.5 font-medium text-bad">
            <FileWarning /> Invalid
          </span>
        )}
        {flow.valid && !last && "Never run"}
        {flow.valid && last && (
          <Link to="/runs/$id" params={{ id: last.id }} className="flex items-center gap-2 hover:text-ink">
            <StatusBadge status={last.status} />
            <Age time={last.createdAt} />
          </Link>
        )}
      </div>
      <div className="text-soft text-xs max-md:order-1 max-md:justify-self-end">
        {schedule && <NextRun schedule={schedule} />}
      </div>
      <div className="flex justify-end gap-1">
        {schedule && <SuspendButton iconOnly schedule={schedule} />}
        {flow.valid && <StartButton iconOnly flowKey={flow.key} />}
      </div>
    </div>
  );
}
