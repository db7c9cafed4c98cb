import { type UseQueryResult, useQuery } from "@tanstack/react-query";
import { useParams } from "@tanstack/react-router";
import { live, trpc } from "../api/client.ts";
import type { Outline, Schedule } from "../api/types.ts";

export function useFlowKey(): string {
  return useParams({ from: "/flows/$flow" }).flow;
}

/** The flow that the address names. */
export function useFlow(): UseQueryResult<Outline, Pick<Error, "message">> {
  return useQuery(trpc.ui.outline.queryOptions({ flow: useFlowKey() }, live("flows")));
}

export function useSchedules(): Schedule[] | undefined {
  return useQuery(
    trpc.schedules.list.queryOptions(undefined, { ...live("schedules", "flows"), refetchInterval: 60_000 }),
  ).data;
}

export function useSchedule(flowKey: string): Schedule | undefined {
  return useSchedules()?.find(({ flow }) => flow === flowKey);
}
