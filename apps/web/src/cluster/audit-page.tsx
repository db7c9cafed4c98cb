import { keepPreviousData, useQuery } from "@tanstack/react-query";
import { Link, useNavigate, useSearch } from "@tanstack/react-router";
import { ScrollText, X } from "lucide-react";
import type { ReactNode } from "react";
import { live, trpc } from "../api/client.ts";
import type { AuditEntry } from "../api/types.ts";
import { formatMoment, shortId } from "../format.ts";
import { Button } from "../parts/button.tsx";
import { Empty, Pending } from "../parts/empty.tsx";
import { Page, Scroller } from "../parts/page.tsx";
import { Pager } from "../parts/pager.tsx";
import { Age } from "../parts/time.tsx";
import { FlowSelect } from "../runs/filters.tsx";

function Entry({
  entry: { at, actor, address, action, flow, runId, step, details },
}: {
  entry: AuditEntry;
}): ReactNode {
  return (
    <tr>
      <td className="text-soft tabular-nums">
        <span className="max-md:hidden">{formatMoment(at)}</span>
        <span className="md:hidden">
          <Age time={at} />
        </span>
      </td>
      <td>
        {actor} <span className="text-soft text-xs max-md:hidden">{address}</span>
      </td>
      <td className="font-medium first-letter:uppercase">{action}</td>
      <td className="space-x-2">
        {flow && (
          <Link to="/flows/$flow" params={{ flow }} className="link">
            {flow}
          </Link>
        )}
        {runId && (
          <Link
            to="/runs/$id"
            params={{ id: runId }}
            search={{ step: step ?? undefined }}
            className="link font-mono text-xs"
          >
            {[shortId({ id: runId }), step].filter(Boolean).join(" / ")}
          </Link>
        )}
      </td>
      <td className="text-soft text-xs">
        {Object.entries(details)
          .map(([name, value]) => `${name}: ${value}`)
          .join(", ")}
      </td>
    </tr>
  );
}

export function AuditPage(): ReactNode {
  const search = useSearch({ from: "/audit" });
  const navigate = useNavigate({ from: "/audit" });
  const go = (change: typeof search): void => void navigate({ search: { ...search, before: undefined, ...change } });
  const before = /^\d{1,15}$/.test(search.before ?? "") ? Number(search.before) : undefined;
  const input = { flow: search.flow || undefined, runId: search.run || undefined, before };
  const { data, error } = useQuery(
    trpc.access.audit.queryOptions(input, { ...live("audit"), placeholderData: keepPreviousData }),
  );
  return (
    <Page title="Audit trail">
      <div className="flex shrink-0 flex-wrap gap-2">
        <FlowSelect value={search.flow} onChange={(flow) => go({ flow })} />
        {search.run && (
          <Button title="Show all runs" onClick={() => go({ run: undefined })}>
            Run {shortId({ id: search.run })} <X />
          </Button>
        )}
      </div>
      {!data && <Pending error={error} />}
      {data?.entries.length === 0 && (
        <Empty icon={ScrollText} title="Nothing is on record">
          Whoever starts, stops, answers or edits something is listed here.
        </Empty>
      )}
      {data && data.entries.length > 0 && (
        <div className="card flex min-h-0 flex-col">
          <Scroller label="Audit entries">
            <table className="data-table whitespace-nowrap">
              <thead>
                <tr>
                  {["When", "Who", "Action", "Subject", "Details"].map((name) => (
                    <th key={name}>{name}</th>
                  ))}
                </tr>
              </thead>
              <tbody>
                {data.entries.map((entry) => (
                  <Entry key={entry.id} entry={entry} />
                ))}
              </tbody>
            </table>
          </Scroller>
          <Pager
            summary="Newest first"
            newer="Newest"
            onNewer={before !== undefined && (() => go({}))}
            onOlder={data.next !== null && (() => go({ before: String(data.next) }))}
          />
        </div>
      )}
    </Page>
  );
}
