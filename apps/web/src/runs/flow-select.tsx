import { useQuery } from "@tanstack/react-query";
import type { ReactNode } from "react";
import { trpc } from "../api/client.ts";
import { type Choice, Select } from "../parts/filters.tsx";

/** A filter by flow. The one in the address is offered even if its file has gone. */
export function FlowSelect({ value, onChange }: { value: string | undefined; onChange(key: string): void }): ReactNode {
  const { data: flows = [] } = useQuery(trpc.flows.list.queryOptions());
  const keys = new Set([...flows.map(({ key }) => key), ...(value ? [value] : [])]);
  return (
    <Select
      label="Flow"
      choices={[["", "Any flow"], ...[...keys].map((key): Choice => [key, key])]}
      {...{ value, onChange }}
    />
  );
}
