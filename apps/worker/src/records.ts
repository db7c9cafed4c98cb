import { mkdir, open, rename, rm } from "node:fs/promises";
import { dirname } from "node:path";
import { noteContainers } from "@millrace/engine/cluster/membership";
import { persist } from "@millrace/engine/db/faults";
import { attemptIdOf, newId } from "@millrace/engine/ids";
import { readLog } from "@millrace/engine/logs/read";
import { addEntry } from "@millrace/engine/logs/write";
import { childResults, getRunFacts, getSource, stepResults } from "@millrace/engine/queries/records";
import { createRun } from "@millrace/engine/transitions/create-run";
import type { Claim } from "@millrace/model";
import { queueLimitFor, UserError } from "@millrace/model";
import type { Records } from "@millrace/runner";
import type { WorkerOptions } from "./worker.ts";

type Slice = Awaited<ReturnType<typeof readLog>>;

async function restore(read: (from: number) => Promise<Slice>, path: string): Promise<void> {
  await mkdir(dirname(path), { recursive: true });
  // The file is written under a temporary name, since two steps may restore it at once.
  const draft = `${path}.${newId()}`;
  const file = await open(draft, "w", 0o640);
  try {
    for (let from = 0, size = 1; from < size; ) {
      const slice = await read(from);
      if (slice.position > from) {
        throw new UserError(
          `the log ${path} is on another worker, and too long to be stored whole; raise MILLRACE_STORED_LOG_BYTES`,
        );
      }
      await file.writeFile(slice.data);
      from += slice.data.length;
      size = slice.size;
    }
    await rename(draft, path);
  } finally {
    await file.close();
    await rm(draft, { force: true });
  }
}

export interface AttemptRecords extends Records {
  /** Resolves when its notes have been stored. */
  flushNotes(): Promise<unknown>;
}

export function recordsFor(
  { engine, settings }: WorkerOptions,
  { run, step }: Claim,
  workerId: string,
  giveUp: AbortSignal,
): AttemptRecords {
  const retrying = <T>(work: () => Promise<T>): Promise<T> => persist(work, giveUp);
  const notes: Promise<unknown>[] = [];
  return {
    source: (hash) => retrying(() => getSource(engine, hash)),
    run: (runId) => retrying(() => getRunFacts(engine, runId)),
    steps: (runId, keys) => retrying(() => stepResults(engine, runId, keys)),
    children: () => retrying(() => childResults(engine, run.id, step.id)),
    restoreLog: (attemptId, stream, path) =>
      restore((from) => retrying(() => readLog(engine, attemptId, stream, from, 1 << 20)), path),
    async enqueue({ flow, params }): Promise<string> {
      const request = {
        flow,
        params,
        trigger: "parent" as const,
        queueLimit: queueLimitFor(flow, "enqueue", settings.api.queues),
      };
      const requestId = attemptIdOf(`${step.id} ${run.round} ${step.passes}`);
      return (await retrying(() => createRun(engine, request, { requestId, actor: run.actor ?? undefined }))).run.id;
    },
    expectContainers: () => retrying(() => noteContainers(engine, workerId)),
    note(level, message): void {
      const entry = {
        id: newId(),
        runId: run.id,
        entityType: "step" as const,
        entityId: step.key,
        level,
        message,
        metadata: null,
      };
      notes.push(retrying(() => addEntry(engine, entry)).catch(() => {}));
    },
    flushNotes: () => Promise.all(notes),
  };
}
