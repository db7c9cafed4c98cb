import { existsSync } from "node:fs";
import { engineAddress } from "./address.ts";
import { label } from "./labels.ts";

const LIST_MS = 5000;

export interface OrphanSearch {
  installationId: string;
  hostEnv: Record<string, string>;
  /** Picks, from these workers, those that are gone. */
  areGone(workerIds: string[]): Promise<string[]>;
}

/** Removes this installation's containers whose worker is gone, but no kept ones, and counts them. */
export async function removeOrphans({ installationId, hostEnv, areGone }: OrphanSearch): Promise<number> {
  if (!mayHaveEngine(hostEnv)) return 0;
  const { connect, removeContainer } = await import("./engine.ts");
  const engine = connect(hostEnv);
  const filters = { label: [`${label.installation}=${installationId}`, `${label.keep}=false`] };
  const ours = await engine
    .listContainers({ all: true, filters, abortSignal: AbortSignal.timeout(LIST_MS) })
    .catch(() => []);
  if (ours.length === 0) return 0;
  const gone = await areGone([...new Set(ours.flatMap(({ Labels }) => Labels[label.worker] ?? []))]);
  const orphans = ours.filter(({ Labels }) => gone.includes(Labels[label.worker] ?? ""));
  const removals = await Promise.allSettled(orphans.map(({ Id }) => removeContainer(engine.getContainer(Id))));
  return removals.filter(({ status }) => status === "fulfilled").length;
}

/** Avoids loading the Docker client on a machine without Docker. */
function mayHaveEngine(hostEnv: Record<string, string>): boolean {
  try {
    const { socketPath } = engineAddress(hostEnv);
    return socketPath === undefined || existsSync(socketPath);
  } catch {
    return false;
  }
}
