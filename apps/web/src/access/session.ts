import { type UseQueryResult, useQuery } from "@tanstack/react-query";
import { basePath } from "../api/address.ts";
import { queryClient, statusOf, trpc } from "../api/client.ts";
import { isDisconnected } from "../api/events.ts";
import type { Session } from "../api/types.ts";

export type AuthSecret = { user: string; password: string } | { token: string };

const me = trpc.access.me.queryOptions(undefined, {
  staleTime: 60_000,
  refetchInterval: ({ state }) => (state.error ? 2000 : false),
});

function askAgain(): Promise<void> {
  return queryClient.invalidateQueries({ queryKey: me.queryKey }, { cancelRefetch: false });
}

// A login can end at any time. That shows as a refusal, or as a stream that cannot be opened again.
isDisconnected.subscribe(askAgain);
queryClient.getQueryCache().subscribe((event) => {
  const isRefusal = event.type === "updated" && event.action.type === "error" && statusOf(event.action.error) === 401;
  if (isRefusal && event.query.queryHash !== queryClient.getQueryCache().find(me)?.queryHash) void askAgain();
});

export function useSession(): UseQueryResult<Session, Pick<Error, "message">> {
  return useQuery(me);
}

/** Which controls to show. The API decides for itself what it allows. */
export function useRights(): Pick<Session, "mayRun" | "mayEdit"> {
  return useSession().data ?? { mayRun: false, mayEdit: false };
}

async function post(action: string, body: object): Promise<void> {
  const response = await fetch(`${basePath}/auth/${action}`, { method: "POST", body: JSON.stringify(body) });
  if (!response.ok) throw new Error((await response.json()).error);
}

export async function logIn(secret: AuthSecret): Promise<void> {
  await post("login", secret);
  await queryClient.resetQueries();
}

export async function logOut(): Promise<void> {
  await post("logout", {});
  // Loading the page afresh discards all data from the old session.
  location.reload();
}
