import { useQuery } from "@tanstack/react-query";
import type { ReactNode } from "react";
import { trpc } from "../api/client.ts";
import { DAY_MS } from "../format.ts";
import { type Choice, Select } from "../parts/filters.tsx";

/** A filter by flow. The one in the address is offered even if its file has gone. */
export function FlowSelect({ value, onChange }: { value: string | undefined; onChange(key: string): void }): ReactNode {
  const { data: flows = [] } = useQuery(trpc.flows.list.queryOptions());
  const keys = new Set([...flows.map(({ key }) => key), ...(value ? [value] : [])]);
  return (
    <Select
      label="Flow"
      choices={[["", "Any flow"], ...[...keys].map((key): Choice => [key, key])]}
      value={value}
      onChange={onChange}
    />
  );
}

export const periods: Choice[] = [
  ["", "Any time"],
  ["1h", "Last hour"],
  ["24h", "Last 24 hours"],
  ["7d", "Last 7 days"],
  ["30d", "Last 30 days"],
  ["dates", "Between dates"],
];

/** Midnight here, some days after a date. */
function midnight(date: string | undefined, daysLater: number): number | undefined {
  const day = new Date(`${date}T00:00`);
  const time = day.setDate(day.getDate() + daysLater);
  return time >= 0 && time < 1e14 ? time : undefined;
}

/** The filter for a period in the address. Both dates are included. */
export function rangeOf(
  { within, from, to }: { within?: string; from?: string; to?: string },
  now: number,
): { createdFrom?: number; createdBefore?: number } {
  if (within === "dates") return { createdFrom: midnight(from, 0), createdBefore: midnight(to, 1) };
  const [, amount, unit] = /^(\d{1,4})([hd])$/.exec(within ?? "") ?? [];
  return amount ? { createdFrom: now - Number(amount) * (unit === "d" ? DAY_MS : DAY_MS / 24) } : {};
}
