import { Link } from "@tanstack/react-router";
import type { ReactNode } from "react";
import type { RunSummary } from "../api/types.ts";
import { shortId } from "../format.ts";
import { Scroller } from "../parts/page.tsx";
import { StatusBadge } from "../parts/status.tsx";
import { Age, Duration } from "../parts/time.tsx";

const triggers: Record<RunSummary["trigger"], string> = {
  api: "API",
  cli: "Command line",
  schedule: "Schedule",
  catchup: "Catch-up",
  backfill: "Backfill",
  parent: "Parent run",
  restart: "Restart",
};

export function startedBy({ trigger, actor }: RunSummary): string {
  return actor ?? triggers[trigger];
}

export function RunsTable({ runs, ofOneFlow }: { runs: RunSummary[]; ofOneFlow?: boolean }): ReactNode {
  return (
    <Scroller label="Runs">
      <table className="data-table table-fixed">
        <thead>
          <tr>
            <th className={ofOneFlow ? "sm:w-28" : "lg:w-1/4"}>Run</th>
            <th className="w-32 sm:w-40">Status</th>
            <th className="w-20 sm:w-24">Started</th>
            <th className="w-24 max-sm:hidden">Duration</th>
            <th className="w-32 max-md:hidden">By</th>
            <th className="max-lg:hidden">Details</th>
          </tr>
        </thead>
        <tbody>
          {runs.map((run) => (
            <tr key={run.id} className="relative">
              <td className="truncate">
                <Link to="/runs/$id" params={{ id: run.id }} className="after:absolute after:inset-0">
                  {!ofOneFlow && <span className="mr-2 font-medium">{run.flowName}</span>}
                  <span className={`font-mono text-xs ${ofOneFlow ? "" : "text-soft max-sm:hidden"}`}>
                    {shortId(run)}
                  </span>
                </Link>
              </td>
              <td className="truncate">
                <StatusBadge status={run.status} />
              </td>
              <td className="text-soft *:relative">
                <Age time={run.startedAt ?? run.createdAt} />
              </td>
              <td className="max-sm:hidden">
                <Duration of={run} />
              </td>
              <td className="truncate text-soft max-md:hidden">{startedBy(run)}</td>
              <td className="truncate text-soft text-xs max-lg:hidden">
                {run.error ?? run.name ?? <code>{run.givenParams}</code>}
              </td>
            </tr>
          ))}
        </tbody>
      </table>
    </Scroller>
  );
}
