import { useNavigate, useSearch } from "@tanstack/react-router";
import { SearchX, Workflow } from "lucide-react";
import type { ReactNode } from "react";
import { useRights } from "../access/session.ts";
import { Button } from "../parts/button.tsx";
import { Command, Empty, Pending } from "../parts/empty.tsx";
import { type Choice, SearchBox, Segments, Select } from "../parts/filters.tsx";
import { LongList } from "../parts/long-list.tsx";
import { Page } from "../parts/page.tsx";
import { FlowColumns, FlowRow } from "./flow-row.tsx";
import { type Listed, matches, shows, useListing } from "./listing.ts";
import { NewFlowButton } from "./new-flow.tsx";

function choicesOf(all: string, words: string[]): Choice[] {
  return [["", all], ...[...new Set(words)].sort().map((word): Choice => [word, word])];
}

function FlowList({ listing }: { listing: Listed[] }): ReactNode {
  const { q = "", show = "", tag, group } = useSearch({ from: "/" });
  const navigate = useNavigate({ from: "/" });
  const filter = (change: Record<string, string>): void =>
    void navigate({ search: { q, show, tag, group, ...change }, replace: true });

  const found = listing.filter(
    ({ flow }) => matches(flow, q) && (!tag || flow.tags.includes(tag)) && (!group || flow.group === group),
  );
  const shown = found.filter((listed) => shows[show]?.keeps?.(listed) ?? true);
  const counts = Object.fromEntries(
    Object.entries(shows).map(([name, { keeps }]) => [name, found.filter(keeps).length]),
  );
  const tags = choicesOf(
    "All tags",
    listing.flatMap(({ flow }) => flow.tags),
  );
  const groups = choicesOf(
    "All groups",
    listing.flatMap(({ flow }) => flow.group ?? []),
  );
  const rows = shown.map((listed, index) => ({
    listed,
    opensGroup: listed.flow.group !== (shown[index - 1]?.flow.group ?? null),
  }));

  return (
    <>
      <div className="flex shrink-0 flex-wrap gap-2">
        <SearchBox
          isMain
          label="Search flows"
          className="max-sm:w-full sm:w-64"
          value={q}
          onChange={(q) => filter({ q })}
        />
        <Segments
          label="Show"
          choices={Object.entries(shows).map(([name, { label }]) => [name, label])}
          counts={counts}
          value={show}
          onChange={(show) => filter({ show })}
        />
        {tags.length > 1 && <Select label="Tag" choices={tags} value={tag} onChange={(tag) => filter({ tag })} />}
        {groups.length > 1 && (
          <Select label="Group" choices={groups} value={group} onChange={(group) => filter({ group })} />
        )}
      </div>
      <div className="card flex min-h-0 flex-col max-lg:max-h-[calc(100dvh-7rem)]">
        <FlowColumns />
        {rows.length === 0 && (
          <Empty icon={SearchX} title="No flow matches">
            <Button onClick={() => navigate({ search: {} })}>Clear the filters</Button>
          </Empty>
        )}
        <LongList label="Flows" items={rows} keyOf={({ listed }) => listed.flow.key} rowHeight={52}>
          {({ listed, opensGroup }) => (
            <>
              {opensGroup && (
                <h2 className="truncate border-t bg-sunken/60 px-3 py-1.5 font-semibold text-soft text-xs">
                  {listed.flow.group}
                </h2>
              )}
              <FlowRow {...listed} onTag={(tag) => filter({ tag })} />
            </>
          )}
        </LongList>
      </div>
    </>
  );
}

export function FlowsPage(): ReactNode {
  const { listing, error } = useListing();
  const { mayEdit } = useRights();
  return (
    <Page title="Flows" actions={mayEdit && <NewFlowButton />}>
      {!listing && <Pending error={error} />}
      {listing?.length === 0 && (
        <Empty icon={Workflow} title="No flows yet">
          <p>
            Put a YAML file, or a folder with a <Command>flow.sh</Command>, in the flows folder and it appears here.
            {mayEdit && " Or press New flow to start from one that works."}
          </p>
        </Empty>
      )}
      {listing && listing.length > 0 && <FlowList listing={listing} />}
    </Page>
  );
}
