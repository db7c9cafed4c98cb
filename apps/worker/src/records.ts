import { mkdir, open, rename, rm } from "node:fs/promises";
import { dirname, resolve } from "node:path";
import { attemptIdOf, type FlowIdentity, type LogSlice, newId, retryOnOutage } from "@millrace/engine";
import { folderHasFlow } from "@millrace/flows";
import type { Claim, Runnable } from "@millrace/model";
import { queueLimitFor, UserError } from "@millrace/model";
import type { Records } from "@millrace/runner";
import type { WorkerOptions } from "./worker.ts";

async function restore(read: (from: number) => Promise<LogSlice>, path: string): Promise<void> {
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

/** A later document of a file is a flow of its own, and is known by its name. */
function identityOf(
  { engine, settings }: Pick<WorkerOptions, "engine" | "settings">,
  flow: Runnable,
): Promise<FlowIdentity> {
  const { flowKey: key, flowName: name, path, part } = flow;
  const root = resolve(settings.flowsRoot);
  if (part !== undefined || dirname(path) !== root) return engine.flows.identifyByName(name);
  return engine.flows.identify({ key, path, name }, (each) => folderHasFlow(root, each));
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
  const retrying = <T>(work: () => Promise<T>): Promise<T> => retryOnOutage(work, giveUp);
  const notes: Promise<unknown>[] = [];
  return {
    source: (hash) => retrying(() => engine.runs.source(hash)),
    run: (runId) => retrying(() => engine.runs.facts(runId)),
    steps: (runId, keys) => retrying(() => engine.steps.results(runId, keys)),
    children: () => retrying(() => engine.steps.children(run.id, step.id)),
    restoreLog: (attemptId, stream, path) =>
      restore((from) => retrying(() => engine.logs.read(attemptId, stream, from, 1 << 20)), path),
    async enqueue({ flow, params }): Promise<string> {
      const request = {
        flow,
        identity: await retrying(() => identityOf({ engine, settings }, flow)),
        params,
        trigger: "parent" as const,
        noCache: run.noCache || step.batch > 0,
        queueLimit: queueLimitFor(flow, "enqueue", settings.api.queues),
      };
      // Each pass is a new batch. A push back is one too, and starts the count of passes again.
      const pushBacks = step.batch > step.passes ? ` ${step.batch - step.passes}` : "";
      const requestId = attemptIdOf(`${step.id} ${run.round} ${step.passes}${pushBacks}`);
      return (await retrying(() => engine.runs.start(request, { requestId, actor: run.actor ?? undefined }))).run.id;
    },
    expectContainers: () => retrying(() => engine.workers.noteContainers(workerId)),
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
      notes.push(retrying(() => engine.entries.add(entry)).catch(() => {}));
    },
    flushNotes: () => Promise.all(notes),
  };
}
