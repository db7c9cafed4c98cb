import { useQuery } from "@tanstack/react-query";
import { Link } from "@tanstack/react-router";
import { History } from "lucide-react";
import type { ReactNode } from "react";
import { live, trpc } from "../api/client.ts";
import type { RunBrief } from "../api/types.ts";
import { counted, formatDuration, formatMoment } from "../format.ts";
import { groupBy } from "../group-by.ts";
import { Empty, Pending } from "../parts/empty.tsx";
import { Scroller } from "../parts/page.tsx";
import { colourOf, labelOf, StatusIcon } from "../parts/status.tsx";
import { useFlowKey } from "./queries.ts";

/** The columns share the width, but no column is wider than it would be among this many. */
const MIN_COLUMNS = 24;
const ROW_HEAD = "w-px sticky left-0 z-10 max-w-32 truncate bg-card pr-4 pl-3 text-left font-normal sm:max-w-56";
const PLOT = "flex h-32 w-full items-end justify-center border-y border-b-edge [border-top-style:dashed]";

function durationOf({ startedAt, endedAt }: RunBrief): number | undefined {
  return startedAt === null || endedAt === null ? undefined : endedAt - startedAt;
}

/** A run's bar in the plot of durations, above its column of the grid. */
function RunBar({ run, longestMs }: { run: RunBrief; longestMs: number }): ReactNode {
  const ms = durationOf(run);
  const label = [labelOf(run.status), formatMoment(run.createdAt), ms === undefined ? [] : formatDuration(ms)]
    .flat()
    .join(", ");
  return (
    <Link
      to="/runs/$id"
      params={{ id: run.id }}
      title={label}
      aria-label={label}
      className="group flex flex-col items-center gap-1.5 rounded-sm pb-1.5 hover:bg-sunken"
    >
      <span className={PLOT}>
        <span
          className="min-h-0.5 w-3/5 rounded-t-sm opacity-70 group-hover:opacity-100"
          style={{ height: `${(100 * (ms ?? 0)) / longestMs}%`, background: colourOf(run.status) }}
        />
      </span>
      <StatusIcon status={run.status} />
    </Link>
  );
}

export function FlowHistory(): ReactNode {
  const flow = useFlowKey();
  const { data, error } = useQuery(
    trpc.ui.history.queryOptions(
      { flow },
      {
        ...live("runs"),
        refetchInterval: ({ state }) => state.data?.runs.some(({ endedAt }) => endedAt === null) === true && 2000,
      },
    ),
  );
  if (!data) return <Pending error={error} />;
  if (data.runs.length === 0)
    return (
      <Empty icon={History} title="No history yet">
        Once the flow has run, each run is a column here, with its duration and its steps.
      </Empty>
    );

  const runs = data.runs.toReversed();
  const durations = runs.flatMap((run) => durationOf(run) ?? []).sort((a, b) => a - b);
  const longestMs = Math.max(durations.at(-1) ?? 0, 1);
  const rows = [...groupBy(data.steps, ({ key }) => key)];
  const summary = [
    counted(runs.length, "run"),
    `${runs.filter(({ status }) => status === "failed").length} failed`,
    durations.length > 0 && `median ${formatDuration(durations[durations.length >> 1] ?? 0)}`,
    rows.length >= data.stepLimit && `the first ${data.stepLimit} steps`,
  ];
  return (
    <div className="card flex min-h-0 flex-col">
      <div className="card-title flex-wrap gap-y-0 py-2">
        <h2>Durations and steps</h2>
        <span className="font-normal text-soft text-xs">
          {summary.filter(Boolean).join(" · ")} · newest on the right
        </span>
      </div>
      <Scroller label="Steps by run" className="my-3 pr-3" ref={showNewest}>
        <table className="w-full">
          <thead>
            <tr>
              <th className={`${ROW_HEAD} py-0 align-top text-soft text-xs`}>
                <span className="flex h-39.5 flex-col text-right tabular-nums">
                  <span className="grow">{formatDuration(longestMs)}</span>
                  <span className="pb-1.5 text-left font-medium text-ink text-sm">Run</span>
                </span>
              </th>
              {runs.map((run) => (
                <th
                  key={run.id}
                  className="min-w-6.5 p-0"
                  style={{ width: `${90 / Math.max(runs.length, MIN_COLUMNS)}%` }}
                >
                  <RunBar run={run} longestMs={longestMs} />
                </th>
              ))}
              <td className="p-0 align-top">
                <div className={PLOT} />
              </td>
            </tr>
          </thead>
          <tbody>
            {rows.slice(0, data.stepLimit).map(([key, steps]) => (
              <tr key={key} className="h-6.5 border-t hover:bg-sunken/60">
                <th scope="row" title={key} className={ROW_HEAD}>
                  {key}
                </th>
                {runs.map(({ id }) => {
                  const status = steps.find(({ runId }) => runId === id)?.status;
                  return (
                    <td key={id} className="p-0">
                      {status && (
                        <Link
                          to="/runs/$id"
                          params={{ id }}
                          search={{ step: key }}
                          tabIndex={-1}
                          title={labelOf(status)}
                          className="mx-auto block w-fit rounded-sm hover:ring-1 hover:ring-soft"
                        >
                          <StatusIcon square status={status} />
                        </Link>
                      )}
                    </td>
                  );
                })}
                <td className="p-0" />
              </tr>
            ))}
          </tbody>
        </table>
      </Scroller>
    </div>
  );
}

function showNewest(scroller: HTMLElement | null): void {
  scroller?.scrollTo({ left: scroller.scrollWidth });
}
