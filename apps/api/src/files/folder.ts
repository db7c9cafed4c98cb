import type { RunRow } from "@millrace/engine";
import type { Entry } from "@millrace/files";
import { type Area, areaNames } from "@millrace/model";
import { flowOfRun } from "../operations/flows.ts";
import type { Services } from "../services.ts";
import { followLinks } from "./links.ts";

/** Besides the store's own states, copying can be `off`, and a run from before there was a store is `untracked`. */
export const folderStates = ["stored", "local", "dropped", "off", "untracked"] as const;

/** A run's workspace or artifacts, as people are shown them. */
export interface RunFolder {
  area: Area;
  /** The run that it belongs to, which for a loop's inner run is the one that loops. */
  ownerId: string;
  state: (typeof folderStates)[number];
  /** It says why files are missing, in every state but `stored`. */
  note?: string;
  version: number;
  entries: Map<string, Entry>;
}

async function ownerOf(services: Services, run: RunRow): Promise<RunRow> {
  if (run.parentId === null || run.part === null) return run;
  const { definition } = await flowOfRun(services, run);
  const isInLoop = definition.kind === "declared" && definition.inline;
  return isInLoop ? ownerOf(services, await services.engine.runs.get(run.parentId)) : run;
}

export async function openFolder(services: Services, runId: string, area: Area): Promise<RunFolder> {
  const { id: ownerId, rules } = await ownerOf(services, await services.engine.runs.get(runId));
  const without = (state: RunFolder["state"], note: string): RunFolder => ({
    area,
    ownerId,
    state,
    note,
    version: 0,
    entries: new Map(),
  });
  if (rules.workspace === undefined)
    return without("untracked", "this run is from a release that stored no files, so they are only on its workers");
  if (rules.workspace === false && area === "work") {
    const why = "its flow says workspace: false, or the database is the embedded one";
    return without("off", `this run's workspace is only on its worker, because ${why}`);
  }
  const { state, version, entries, workerName, reason } = await services.engine.files.list(ownerId, area);
  const rest = entries.size > 0 ? "; what was stored before may be incomplete or out of date" : "";
  const notes = {
    stored: undefined,
    local: `this run's ${areaNames[area]} is only on worker ${workerName}, because ${reason}${rest}`,
    dropped: `the stored copy of this run's ${areaNames[area]} has been dropped; worker ${workerName} may still have the files`,
  };
  return { area, ownerId, state, note: notes[state], version, entries };
}

/** What a path leads to, which is never a link. */
export function entryAt({ entries, ownerId, area }: RunFolder, path: string): Entry | undefined {
  return followLinks(entries, path, `/${ownerId}/${area}`);
}
