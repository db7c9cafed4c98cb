import type { FileChange } from "@millrace/files";
import { type Area, areaNames, areas, type Claim } from "@millrace/model";
import type { Draft } from "./draft.ts";
import { attemptEnded } from "./refusals.ts";

// A run's files, as far as the state machine is concerned with them.

/** The next version of a folder, which may be another run's. The transition fails if that is no longer the next. */
export interface FolderCommit {
  runId: string;
  area: Area;
  version: number;
  /** It names the copy that the commit was made from. */
  writer?: string;
  disk?: string;
  workerName?: string;
  /** Without it, the files stay on that disk, for this `reason`. */
  stored?: { changes: FileChange[]; isWhole: boolean; paths: number };
  reason?: string;
}

interface FolderState {
  version: number;
  /** It is set if the files are not stored, and no live worker has them. */
  lost?: { workerName: string; reason: string | null } | null;
}

export type FolderStates = Partial<Record<Area, FolderState>>;

/** The states of a run's own folders after these commits. */
export function foldersAfter(runId: string, before: FolderStates, commits: FolderCommit[]): FolderStates {
  const states = { ...before };
  for (const { area, version } of commits.filter((commit) => commit.runId === runId)) states[area] = { version };
  return states;
}

/** The versions that a claim's worker must have at least. */
export function folderVersions({ run, state, effects }: Draft): Claim["folderVersions"] {
  const { work, artifacts } = foldersAfter(run.id, state.folders, effects.folders);
  return { work: work?.version ?? 0, artifacts: artifacts?.version ?? 0 };
}

export function commitFolders(draft: Draft, commits: FolderCommit[]): void {
  draft.effects.folders.push(...commits);
  for (const { runId, area, workerName, reason } of commits.filter(({ stored }) => !stored)) {
    const folder = `${areaNames[area]}${runId === draft.run.id ? "" : ` of run ${runId}`}`;
    draft.log("warn", `The ${folder} is not copied, and stays on worker ${workerName}, because ${reason}`);
  }
}

/** Commits the files of an attempt that is still running. */
export function checkpoint(draft: Draft, { attemptId, folders }: { attemptId: string; folders: FolderCommit[] }): void {
  if (draft.attempts.get(attemptId)?.status !== "running") throw attemptEnded();
  commitFolders(draft, folders);
}

/** Lets a retry that keeps no step begin with empty folders where the files are gone. Returns why any other cannot go on. */
export function replaceLostFolders(draft: Draft): string | undefined {
  for (const area of areas) {
    const { version = 0, lost } = draft.state.folders[area] ?? {};
    if (!lost) continue;
    const steps = draft.allSteps(({ role }) => role === "step" || role === "call");
    if (steps.some(({ starts, endedAt }) => starts > 0 && endedAt !== null)) {
      const why =
        lost.reason === null ? "Its stored copy has been dropped" : `It was not copied, because ${lost.reason}`;
      return `the run's ${areaNames[area]} is gone: only worker ${lost.workerName} had it, and that worker is not running. ${why}`;
    }
    // Children that succeeded may have written there too, so none is kept.
    for (const step of steps) step.batch += 1;
    const stored = { changes: [], isWhole: true, paths: 0 };
    draft.effects.folders.push({ runId: draft.run.id, area, version: version + 1, stored });
  }
  return undefined;
}
