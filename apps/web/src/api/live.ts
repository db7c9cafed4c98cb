import type { Query, QueryClient } from "@tanstack/react-query";
import { Events, isDisconnected } from "./events.ts";

/** Queries that are being refreshed, and whether their topic has changed again since. */
const refreshes = new WeakMap<Query, { isBehind: boolean }>();

/** Pauses for twice as long as each fetch took, so that a huge run neither swamps the server nor freezes the page. */
async function refresh(client: QueryClient, query: Query): Promise<void> {
  const state = refreshes.get(query) ?? { isBehind: true };
  state.isBehind = true;
  if (refreshes.has(query)) return;
  refreshes.set(query, state);
  while (state.isBehind) {
    // A reading that is under way may have begun before the change.
    await query.promise?.catch(() => {});
    state.isBehind = false;
    const began = performance.now();
    await client.invalidateQueries({ predicate: (each) => each === query }, { cancelRefetch: false });
    await new Promise((resolve) => setTimeout(resolve, Math.min(2 * (performance.now() - began), 5000)));
  }
  refreshes.delete(query);
}

/** Watches the topics of whichever queries are on the page, and reads those again when their topics change. */
export function keepQueriesLive(client: QueryClient): void {
  const cache = client.getQueryCache();
  const topicsOf = (query: Query): string[] => query.meta?.topics ?? [];
  const events = new Events((topic) => {
    for (const query of cache.getAll()) if (topicsOf(query).includes(topic)) void refresh(client, query);
  });

  // A new page mounts its queries one by one, and should open the stream once.
  let isDue = false;
  cache.subscribe(() => {
    if (isDue) return;
    isDue = true;
    setTimeout(() => {
      isDue = false;
      events.watch([...new Set(cache.findAll({ type: "active" }).flatMap(topicsOf))].sort());
    }, 30);
  });
  isDisconnected.subscribe(() => isDisconnected.get() || void client.invalidateQueries());
}
