import { runStatuses } from "@millrace/model";
import { keepPreviousData, useQuery } from "@tanstack/react-query";
import { Link, useNavigate, useSearch } from "@tanstack/react-router";
import { Play, SearchX } from "lucide-react";
import type { ReactNode } from "react";
import { live, trpc } from "../api/client.ts";
import { useClock } from "../api/clock.ts";
import { counted } from "../format.ts";
import { Button } from "../parts/button.tsx";
import { Empty, Pending } from "../parts/empty.tsx";
import { type Choice, Select } from "../parts/filters.tsx";
import { Page } from "../parts/page.tsx";
import { Pager } from "../parts/pager.tsx";
import { labelOf } from "../parts/status.tsx";
import { FlowSelect, periods, rangeOf } from "./filters.tsx";
import { RunsTable } from "./runs-table.tsx";

const PAGE_SIZE = 50;
const statusChoices: Choice[] = [["", "Any status"], ...runStatuses.map((status): Choice => [status, labelOf(status)])];

export function RunsPage(): ReactNode {
  const search = useSearch({ from: "/runs" });
  const navigate = useNavigate({ from: "/runs" });
  const filter = (change: typeof search): void => void navigate({ search: { ...search, page: undefined, ...change } });
  const page = /^[1-9]\d{0,6}$/.test(search.page ?? "") ? Number(search.page) : 1;
  const offset = (page - 1) * PAGE_SIZE;
  const status = runStatuses.find((each) => each === search.status);
  const minute = useClock((now) => now - (now % 60_000));
  const input = {
    flow: search.flow || undefined,
    statuses: status && [status],
    ...rangeOf(search, minute),
    limit: PAGE_SIZE,
    offset,
  };
  const { data, error } = useQuery(
    trpc.runs.list.queryOptions(input, { ...live("runs"), placeholderData: keepPreviousData }),
  );

  return (
    <Page title="Runs">
      <div className="flex shrink-0 flex-wrap gap-2">
        <FlowSelect value={search.flow} onChange={(flow) => filter({ flow })} />
        <Select label="Status" choices={statusChoices} value={status} onChange={(status) => filter({ status })} />
        <Select label="Time" choices={periods} value={search.within} onChange={(within) => filter({ within })} />
        {search.within === "dates" && (
          <>
            <input
              type="date"
              aria-label="From"
              className="input"
              defaultValue={search.from}
              onChange={({ target }) => filter({ from: target.value })}
            />
            <input
              type="date"
              aria-label="To"
              className="input"
              defaultValue={search.to}
              onChange={({ target }) => filter({ to: target.value })}
            />
          </>
        )}
      </div>
      {!data && <Pending error={error} />}
      {data?.runs.length === 0 &&
        (Object.values(search).some(Boolean) ? (
          <Empty icon={SearchX} title="No run matches">
            <Button onClick={() => navigate({ search: {} })}>Clear the filters</Button>
          </Empty>
        ) : (
          <Empty icon={Play} title="Nothing has run yet">
            <Link to="/" className="link">
              Choose a flow and start it
            </Link>
          </Empty>
        ))}
      {data && data.runs.length > 0 && (
        <div className="card flex min-h-0 flex-col">
          <RunsTable runs={data.runs} />
          <Pager
            summary={`${(offset + 1).toLocaleString()}–${(offset + data.runs.length).toLocaleString()} of ${counted(data.total, "run")}`}
            onNewer={page > 1 && (() => filter({ page: String(page - 1) }))}
            onOlder={offset + PAGE_SIZE < data.total && (() => filter({ page: String(page + 1) }))}
          />
        </div>
      )}
    </Page>
  );
}
