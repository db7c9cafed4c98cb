import type { Topic } from "@millrace/api";
import type { AppRouter } from "@millrace/api/router";
import { MutationCache, QueryClient } from "@tanstack/react-query";
import { createTRPCClient, httpLink, isTRPCClientError, splitLink } from "@trpc/client";
import { createTRPCOptionsProxy } from "@trpc/tanstack-react-query";
import { toast } from "../parts/toasts.tsx";
import { basePath } from "./address.ts";

declare module "@tanstack/react-query" {
  interface Register {
    queryMeta: { topics: Topic[] };
    /** Whether a form shows the failure, so that it needs no toast. */
    mutationMeta: { inForm: boolean };
  }
}

const url = `${basePath}/trpc`;
/** These queries use POST, since their input is too long for a URL. */
const POSTED = ["editor.check", "ui.recentRuns"];

export const client = createTRPCClient<AppRouter>({
  links: [
    splitLink({
      condition: ({ path }) => POSTED.includes(path),
      true: httpLink({ url, methodOverride: "POST" }),
      false: httpLink({ url }),
    }),
  ],
});

/** The HTTP status with which the API refused, if it answered at all. */
export function statusOf(error: unknown): number | undefined {
  return isTRPCClientError<AppRouter>(error) ? error.data?.httpStatus : undefined;
}

export function explain(error: Pick<Error, "message">): string {
  const unanswered = isTRPCClientError(error) && statusOf(error) === undefined;
  return unanswered ? "the server does not answer; try again" : error.message;
}

export const queryClient: QueryClient = new QueryClient({
  defaultOptions: {
    // The server may be on this very machine, so the browser's idea of being offline is no guide.
    queries: {
      networkMode: "always",
      staleTime: 5000,
      retry: (failures, error) => failures < 2 && (statusOf(error) ?? 500) >= 500,
    },
    mutations: { networkMode: "always" },
  },
  mutationCache: new MutationCache({
    onError: (error, _input, _result, mutation) => mutation.meta?.inForm || toast(explain(error)),
  }),
});

export const trpc = createTRPCOptionsProxy<AppRouter>({ client, queryClient });

/** The option that keeps a query up to date. */
export function live(...topics: Topic[]): { meta: { topics: Topic[] } } {
  return { meta: { topics } };
}

/** The options of a mutation whose effect should show at once, and not with the next event. */
export const refreshing = { onSuccess: () => queryClient.invalidateQueries() };

export const inForm = { meta: { inForm: true } };
