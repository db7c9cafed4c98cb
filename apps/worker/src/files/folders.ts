import { realpath } from "node:fs/promises";
import { join } from "node:path";
import { retryOnOutage } from "@millrace/engine";
import { type Area, messageOf, Refusal, UserError } from "@millrace/model";
import type { FolderOwner, OwnPlace } from "@millrace/runner";
import type { WorkerOptions } from "../worker.ts";
import { type Disk, takeDisk } from "./disk.ts";
import { Folder } from "./folder.ts";
import { FolderLocations } from "./locations.ts";

function unlessNotFound(error: unknown): undefined {
  if (error instanceof Refusal) return undefined;
  throw error;
}

/** The copies of runs' folders that this worker holds. */
export class Folders {
  readonly disk: Disk;
  readonly locations: FolderLocations;
  readonly #settings: WorkerOptions["settings"];
  readonly #byRun = new Map<string, Map<Area, Folder>>();

  private constructor(settings: WorkerOptions["settings"], disk: Disk, locations: FolderLocations) {
    this.#settings = settings;
    this.disk = disk;
    this.locations = locations;
  }

  static async open({ engine, settings, solo, log }: WorkerOptions, giveUp: AbortSignal): Promise<Folders> {
    const runsDir = join(settings.dataDir, "runs");
    const disk = await takeDisk(runsDir, solo).catch((error: unknown) => {
      throw new UserError(`cannot write to ${runsDir} (${messageOf(error)}); check MILLRACE_DATA_DIR`);
    });
    if (disk.root !== runsDir)
      log.warn({}, `another worker uses ${runsDir}, so this one keeps its copies of runs' folders in ${disk.root}`);
    const roots = [runsDir, disk.root, await realpath(runsDir), await realpath(disk.root)];
    const locations = new FolderLocations(runsDir, disk, [...new Set(roots)], {
      run: (runId) => retryOnOutage(() => engine.runs.facts(runId), giveUp).catch(unlessNotFound),
      runRoots: () => retryOnOutage(() => engine.files.runRoots(), giveUp),
    });
    return new Folders(settings, disk, locations);
  }

  get(run: FolderOwner, area: Area, place?: OwnPlace): Folder {
    const { files, worker } = this.#settings;
    const held = this.#byRun.get(run.id) ?? new Map<Area, Folder>();
    const folder =
      held.get(area) ??
      new Folder({
        runId: run.id,
        area,
        path: place?.path ?? this.locations.pathOf(run, area),
        versionFile: `${this.locations.pathOf(run, area)}.version`,
        exclude: area === "work" && run.workspace ? run.workspace.exclude : [],
        isShared: place?.isShared ?? false,
        disk: this.disk.id,
        workerName: worker.name,
        limits: { maxBytes: files.maxWorkspaceBytes, maxFiles: files.maxWorkspaceFiles },
      });
    this.#byRun.set(run.id, held.set(area, folder));
    return folder;
  }

  heldRuns(): string[] {
    return [...this.#byRun.keys()];
  }

  /** Forgets what it knows of a run's folders. The files stay until retention removes the run. */
  forget(runId: string): void {
    if ([...(this.#byRun.get(runId)?.values() ?? [])].every(({ isIdle }) => isIdle)) this.#byRun.delete(runId);
  }
}
