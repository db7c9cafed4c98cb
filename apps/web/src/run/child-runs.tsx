import { Link } from "@tanstack/react-router";
import type { ReactNode } from "react";
import type { RunSummary } from "../api/types.ts";
import { shortId } from "../format.ts";
import { LongList } from "../parts/long-list.tsx";
import { StatusIcon } from "../parts/status.tsx";
import { Duration } from "../parts/time.tsx";

export function ChildRuns({ runs }: { runs: RunSummary[] }): ReactNode {
  const failedFirst = runs.toSorted((a, b) => Number(b.status === "failed") - Number(a.status === "failed"));
  return (
    <LongList label="Child runs" items={failedFirst} keyOf={({ id }) => id} rowHeight={36}>
      {(run) => (
        <Link
          to="/runs/$id"
          params={{ id: run.id }}
          className="flex h-9 items-center gap-2.5 border-b px-3 hover:bg-sunken/60"
        >
          <StatusIcon status={run.status} />
          <span className="max-w-1/2 shrink-0 truncate font-medium">{run.flowName}</span>
          <code className="text-soft text-xs max-sm:hidden">{shortId(run)}</code>
          <code className="truncate text-xs">{run.givenParams}</code>
          <span className="flex-1 truncate text-bad text-xs">{run.error}</span>
          <span className="text-soft text-xs">
            <Duration of={run} />
          </span>
        </Link>
      )}
    </LongList>
  );
}
