import { useQuery } from "@tanstack/react-query";
import { useMemo } from "react";
import { live, trpc } from "../api/client.ts";
import type { Flow, RunBrief, Schedule } from "../api/types.ts";
import { useSchedules } from "../flow/queries.ts";
import { groupBy } from "../group-by.ts";

/** Recent runs are asked for in batches of flows, as their rows come into sight. */
const BATCH = 25;

export interface Listed {
  flow: Flow;
  last: RunBrief | undefined;
  activeCount: number;
  schedule: Schedule | undefined;
  /** The keys of the flows in its batch. */
  batch: string[];
}

export const shows: Record<string, { label: string; keeps(listed: Listed): boolean }> = {
  "": { label: "All", keeps: () => true },
  active: { label: "Active", keeps: ({ activeCount }) => activeCount > 0 },
  failed: { label: "Failed", keeps: ({ last }) => last?.status === "failed" },
  scheduled: { label: "Scheduled", keeps: ({ schedule }) => schedule !== undefined },
  invalid: { label: "Invalid", keeps: ({ flow }) => !flow.valid },
};

export function matches({ key, name, title, description, group, tags }: Flow, search: string): boolean {
  const text = [key, name, title, description, group, ...tags].join("\n").toLowerCase();
  return search
    .toLowerCase()
    .split(/\s+/)
    .every((word) => text.includes(word));
}

/** Every flow with its last run and its schedule, by group and then by name. */
export function useListing(): { listing: Listed[] | undefined; error: Pick<Error, "message"> | null } {
  const { data: flows, error } = useQuery(trpc.flows.list.queryOptions(undefined, live("flows")));
  const { data: activity, error: activityError } = useQuery(
    trpc.ui.activity.queryOptions(undefined, live("runs", "flows")),
  );
  const schedules = useSchedules();
  const listing = useMemo(() => {
    const { compare } = new Intl.Collator(undefined, { numeric: true });
    const sorted = flows?.toSorted((a, b) => compare(a.group ?? "", b.group ?? "") || compare(a.key, b.key));
    const batches = groupBy(sorted?.map(({ key }) => key) ?? [], (_, index) => Math.floor(index / BATCH));
    const lastOf = new Map(activity?.last.map((run) => [run.flowKey, run]));
    const activeOf = new Map(activity?.active.map(({ flowKey, count }) => [flowKey, count]));
    const scheduleOf = new Map(schedules?.map((schedule) => [schedule.flow, schedule]));
    if (!activity) return undefined;
    return sorted?.map((flow, index) => ({
      flow,
      last: lastOf.get(flow.key),
      activeCount: activeOf.get(flow.key) ?? 0,
      schedule: scheduleOf.get(flow.key),
      batch: batches.get(Math.floor(index / BATCH)) ?? [],
    }));
  }, [flows, activity, schedules]);
  return { listing, error: error ?? activityError };
}
