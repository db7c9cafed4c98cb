import { readdir } from "node:fs/promises";
import { join } from "node:path";

/** Dagu keeps a suspension as a file in its home. A job that was turned off there must not come back to life here. */
export async function suspendedInDagu(home: string): Promise<(flowKey: string) => boolean> {
  const names = new Set(await readdir(join(home, "suspend")).catch(() => []));
  return (flowKey) => names.has(`${flowKey.replace(/[ <>:"\\|?*]/g, "-")}.suspend`);
}
