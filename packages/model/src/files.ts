/** A run has two folders that follow it from worker to worker: its workspace and its artifacts. */
export const areas = ["work", "artifacts"] as const;
export type Area = (typeof areas)[number];

export const areaNames: Record<Area, string> = { work: "workspace", artifacts: "artifacts folder" };

/** What of a run's workspace is copied. With `false`, none of it is. */
export type WorkspaceRule = { exclude: string[] } | false;

export interface FileSettings {
  /** Without it, chunks are kept in Postgres. */
  storageUrl?: string;
  /** The embedded database shares its disk with the workspaces, so a copy would add nothing. */
  copiesWorkspaces: boolean;
  maxWorkspaceBytes: number;
  maxWorkspaceFiles: number;
  maxStoredBytes: number;
  maxCacheBytes: number;
  keepAfterSuccessMs: number;
  keepAfterFailureMs: number;
}

const MIB = 1024 * 1024;
const DAY_MS = 86_400_000;

export function defaultFileSettings(storageUrl?: string): FileSettings {
  return {
    storageUrl,
    copiesWorkspaces: true,
    maxWorkspaceBytes: (storageUrl ? 50 * 1024 : 512) * MIB,
    maxWorkspaceFiles: 100_000,
    maxStoredBytes: (storageUrl ? 1024 : 2) * 1024 * MIB,
    maxCacheBytes: (storageUrl ? 100 : 1) * 1024 * MIB,
    keepAfterSuccessMs: DAY_MS,
    keepAfterFailureMs: 7 * DAY_MS,
  };
}
