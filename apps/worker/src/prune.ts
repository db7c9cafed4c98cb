import { readdir, readFile, readlink, rm, writeFile } from "node:fs/promises";
import { basename, join } from "node:path";
import { isOutage, type Removal } from "@millrace/engine";
import { messageOf } from "@millrace/model";
import { runLogFolder } from "@millrace/runner";
import { diskRoots } from "./files/disk.ts";
import type { WorkerOptions } from "./worker.ts";

type Options = Pick<WorkerOptions, "engine" | "log"> & { settings: { logDir: string; dataDir: string } };

const PRUNE_EVERY_MS = 15_000;

async function removeFolder(path: string): Promise<void> {
  const target = await readlink(path).catch(() => "");
  if (basename(target) === basename(path)) await rm(target, { recursive: true, force: true });
  await rm(path, { recursive: true, force: true });
}

async function prune(options: Options, installationId: string, goOn: () => boolean): Promise<void> {
  const { engine, settings, log } = options;
  const last = await engine.history.lastRemoval();
  if (last === 0) return;
  const runsDir = join(settings.dataDir, "runs");
  const roots = await diskRoots(runsDir);
  const foldersIn: [root: string, folders: (removal: Removal) => string[]][] = [
    [settings.logDir, ({ runId, flowNames }) => flowNames.map((name) => runLogFolder(settings.logDir, name, runId))],
    [runsDir, ({ runId }) => roots.map((root) => join(root, runId))],
  ];
  for (const [root, foldersOf] of foldersIn) {
    // The cursor is stored with the files, so that a worker that was down catches up.
    const bookmark = join(root, `.pruned-${installationId}`);
    let done = Number(await readFile(bookmark, "utf8").catch(() => 0)) || 0;
    if (done === 0 && (await readdir(root).catch(() => [])).every((name) => name.startsWith("."))) {
      await writeFile(bookmark, String(last)).catch(() => {});
      continue;
    }
    while (done < last) {
      const removals = await engine.history.removalsAfter(done);
      for (const path of new Set(removals.flatMap(foldersOf)))
        await removeFolder(path).catch((error) => log.warn({ path }, `cannot delete it: ${messageOf(error)}`));
      done = removals.at(-1)?.number ?? last;
      await writeFile(bookmark, String(done));
      if (!goOn()) break;
    }
  }
}

/** Deletes the logs and working folders of runs that retention has removed. `goOn` is asked after each batch. */
export function pruneFiles(options: Options, installationId: string, goOn: () => boolean): Promise<void> {
  return prune(options, installationId, goOn).catch((error: unknown) => {
    if (!isOutage(error)) options.log.warn({}, `cannot delete the files of removed runs: ${messageOf(error)}`);
  });
}

/** Prunes periodically until the returned function is called. */
export function keepPruning(options: Options, installationId: string): () => void {
  let isOn = true;
  let timer: NodeJS.Timeout | undefined;
  const turn = (): void =>
    options.engine.inBackground(async () => {
      await pruneFiles(options, installationId, () => isOn);
      if (isOn) timer = setTimeout(turn, PRUNE_EVERY_MS);
    });
  turn();
  return () => {
    isOn = false;
    clearTimeout(timer);
  };
}
