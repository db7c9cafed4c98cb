import { useQuery } from "@tanstack/react-query";
import { live, trpc } from "../api/client.ts";
import type { Schedule } from "../api/types.ts";

export function useSchedules(): Schedule[] | undefined {
  return useQuery(
    trpc.schedules.list.queryOptions(undefined, { ...live("schedules", "flows"), refetchInterval: 60_000 }),
  ).data;
}

export function useSchedule(flowKey: string): Schedule | undefined {
  return useSchedules()?.find(({ flow }) => flow === flowKey);
}
