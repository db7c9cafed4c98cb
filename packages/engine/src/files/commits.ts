import { chunksOf } from "@millrace/files";
import type { FolderCommit } from "../core/folders.ts";
import type { Changes } from "../core/state.ts";
import { newId } from "../ids.ts";
import { storable } from "../store/columns.ts";
import { sqlState } from "../store/errors.ts";
import { GUARDED, type Part } from "../store/parts.ts";

// The parts of a transition's statement that commit files.

/** Whether a commit was refused because another worker's was first. Nothing of its transition has been written. */
export function isFolderChanged(error: unknown): boolean {
  return sqlState(error) === "MR001";
}

/** They are sorted, so that two transitions lock the same folders in the same order. */
function commitsOf(all: Changes[]): FolderCommit[] {
  return all.flatMap(({ folders }) => folders).sort((a, b) => (a.runId + a.area < b.runId + b.area ? -1 : 1));
}

/** Whether the commit makes the earlier checkpoints useless. Artifacts that were stored stay there to be fetched. */
function startsAfresh({ area, stored }: FolderCommit): boolean {
  return stored ? stored.isWhole : area === "work";
}

const ids = new WeakMap<FolderCommit, string>();

function checkpointId(commit: FolderCommit): string {
  const id = ids.get(commit) ?? newId();
  ids.set(commit, id);
  return id;
}

export const folderParts: Record<string, Part> = {
  changed_folders: {
    rows: (all) =>
      commitsOf(all).map((commit) => ({
        run: commit.runId,
        area: commit.area,
        version: commit.version,
        base: startsAfresh(commit) ? commit.version : 0,
        state: commit.stored ? "stored" : "local",
        paths: commit.stored?.paths ?? 0,
        disk: commit.disk,
        worker: commit.workerName && storable(commit.workerName),
        reason: commit.reason && storable(commit.reason),
      })),
    sql: (rows) => `insert into millrace.folders select * from json_to_recordset(${rows})
        as given(run uuid, area text, version int, base int, state text, paths int, disk text, worker text, reason text)
      where ${GUARDED} on conflict (run_id, area) do update set
        version = case when folders.version + 1 = excluded.version then excluded.version else millrace.folder_changed() end,
        base = greatest(folders.base, excluded.base), state = excluded.state, paths = excluded.paths, disk = excluded.disk,
        worker_name = excluded.worker_name, reason = excluded.reason`,
  },
  replaced_checkpoints: {
    rows: (all) =>
      commitsOf(all)
        .filter((commit) => startsAfresh(commit) && commit.version > 1)
        .map(({ runId, area }) => ({ run: runId, area })),
    sql: (rows) => `delete from millrace.checkpoints where ${GUARDED} and id = any(array(
      select old.id from json_to_recordset(${rows}) as given(run uuid, area text), lateral (
        select id from millrace.checkpoints where run_id = given.run and area = given.area offset 0) old))`,
  },
  new_checkpoints: {
    rows: (all) =>
      commitsOf(all).flatMap((commit) => {
        const { runId, area, version, writer, stored } = commit;
        if (!stored?.changes.length) return [];
        return { id: checkpointId(commit), run: runId, area, version, writer, changes: stored.changes };
      }),
    sql: (
      rows,
    ) => `insert into millrace.checkpoints select id, run, area, version, writer, octet_length(changes::text), changes
      from json_to_recordset(${rows}) as given(id uuid, run uuid, area text, version int, writer uuid, changes json) where ${GUARDED}`,
  },
  new_chunk_uses: {
    rows: (all) =>
      commitsOf(all).flatMap((commit) =>
        chunksOf(commit.stored?.changes ?? []).map((hash) => ({ hash, id: checkpointId(commit) })),
      ),
    sql: (rows) => `insert into millrace.chunk_uses (hash, checkpoint_id)
      select * from json_to_recordset(${rows}) as given(hash text, id uuid) where ${GUARDED}`,
  },
};
