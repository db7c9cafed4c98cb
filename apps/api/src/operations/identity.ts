import { dirname, resolve } from "node:path";
import type { FlowIdentity, FlowRow, FolderFlow } from "@millrace/engine";
import type { FlowEntry } from "@millrace/flows";
import type { Services } from "../services.ts";

// Which history a flow's runs belong to.

export function folderFlowOf({ key, path, definition }: FlowEntry): FolderFlow {
  return { key, path, name: definition?.name };
}

/** The records of flows of the folder, by key. */
export function identify({ engine, catalog }: Services, entries: FlowEntry[]): Promise<Map<string, FlowRow>> {
  return engine.flows.identifyAll(entries.map(folderFlowOf), (key) => catalog.has(key));
}

/** The identity under which a run of this flow is recorded. `name` is one that its starter chose. */
export async function identityFor(services: Services, entry: FlowEntry, name?: string): Promise<FlowIdentity> {
  const { key, path, definition } = entry;
  const ownName = definition?.name ?? key;
  const isInFolder = dirname(path) === resolve(services.settings.flowsRoot);
  if (!isInFolder || (name ?? ownName) !== ownName) return services.engine.flows.identifyByName(name ?? ownName);
  const hasFlow = (each: string): Promise<boolean> => services.catalog.has(each);
  // A broken file says no name, so it keeps the one that is on record, if there is any.
  const known = definition ? undefined : (await identify(services, [entry])).get(key);
  return known ?? services.engine.flows.identify({ key, path, name: ownName }, hasFlow);
}

/**
 * The id that a flow's history is kept under, given its key or its name. For any other text it is one that has no runs.
 * No key starts with a slash, so `/NAME` means a flow outside the folder whose name is also a key.
 */
export async function historyId(services: Services, keyOrName: string): Promise<string> {
  if (keyOrName.startsWith("/")) return (await services.engine.flows.findId(keyOrName.slice(1), true)) ?? "";
  const entry = await services.catalog.find(keyOrName);
  const known = entry && (await identify(services, [entry])).get(entry.key);
  return known?.id ?? (await services.engine.flows.findId(keyOrName, entry === undefined)) ?? "";
}
