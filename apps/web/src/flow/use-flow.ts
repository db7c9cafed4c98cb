import { type UseQueryResult, useQuery } from "@tanstack/react-query";
import { useParams } from "@tanstack/react-router";
import { live, trpc } from "../api/client.ts";
import type { Outline } from "../api/types.ts";

export function useFlowKey(): string {
  return useParams({ from: "/flows/$flow" }).flow;
}

/** The flow that the address names. */
export function useFlow(): UseQueryResult<Outline, Pick<Error, "message">> {
  return useQuery(trpc.ui.outline.queryOptions({ flow: useFlowKey() }, live("flows")));
}
