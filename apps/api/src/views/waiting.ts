import { type Engine, hasLabels, type RunRow, type StepRecord, type WorkerRow } from "@millrace/engine";
import { openStepStatuses } from "@millrace/model";

export const waitingReasons = [
  "queue",
  "parent",
  "paused",
  "dependency",
  "opening",
  "step_limit",
  "retry",
  "repeat",
  "delay",
  "no_slot",
  "no_worker",
  "children",
  "person",
] as const;

/** Why a run or a step is not running. */
export interface Waiting {
  reason: (typeof waitingReasons)[number];
  message: string;
  /** When the wait is over, if that is known. */
  until?: number;
  queue?: string;
  position?: number;
}

function at(reason: Waiting["reason"], what: string, until: number): Waiting {
  return { reason, until, message: `${what} at ${new Date(until).toISOString()}` };
}

function forWorker(run: RunRow, step: StepRecord, workers: WorkerRow[]): Waiting {
  const pinned = run.attached || step.selector === null ? workers.find(({ id }) => id === run.workerId) : undefined;
  if (pinned?.fault) return { reason: "no_worker", message: `its worker ${pinned.name} is not ready: ${pinned.fault}` };
  if (pinned) return { reason: "no_slot", message: `no free slot on its worker ${pinned.name}` };
  const selector = step.selector ?? run.selector;
  const able = workers.filter((worker) => !worker.solo && !worker.draining && hasLabels(worker.labels, selector));
  if (able.some((worker) => !worker.fault)) return { reason: "no_slot", message: "no free slot" };
  if (able[0]) return { reason: "no_worker", message: `no worker is ready: ${able[0].fault}` };
  const labels = Object.entries(selector ?? {}).map(([name, value]) => `${name}=${value}`);
  return {
    reason: "no_worker",
    message: labels.length > 0 ? `no live worker has the labels ${labels.join(",")}` : "no worker is live",
  };
}

function forDependencies(run: RunRow, step: StepRecord, openKeys: Set<string>): Waiting {
  if (run.phase === "opening") return { reason: "opening", message: "the run is being prepared" };
  const [first, ...more] = [...step.needs, ...step.follows].filter((key) => openKeys.has(key));
  const what =
    first === undefined
      ? "an earlier call or attempt"
      : `"${first}"${more.length > 0 ? ` and ${more.length} more` : ""}`;
  return { reason: "dependency", message: `waiting for ${what}` };
}

function forStep(run: RunRow, step: StepRecord, workers: WorkerRow[], openKeys: Set<string>): Waiting | undefined {
  if (step.status === "running") return undefined;
  if (step.question) return { reason: "person", message: "waiting for a person's answer" };
  if (step.children) {
    const { running, due, unmade } = step.children;
    return {
      reason: "children",
      message: `waiting for ${running.length + due.length + (unmade?.count ?? 0)} child runs`,
    };
  }
  if (step.status === "pending") return forDependencies(run, step, openKeys);
  if (run.status === "paused") return { reason: "paused", message: "the run is paused" };
  if (step.status === "delayed" && step.dueAt !== null && step.dueAt > Date.now()) {
    if (step.retries > 0) return at("retry", `retry ${step.retries}`, step.dueAt);
    return step.passes > 0 ? at("repeat", "the next pass", step.dueAt) : at("delay", "its turn comes", step.dueAt);
  }
  const limit = run.rules.maxActiveSteps;
  if (step.status === "ready" && limit && run.activeSteps >= limit) {
    return { reason: "step_limit", message: `the run is at its limit of ${limit} active steps` };
  }
  return forWorker(run, step, workers);
}

async function forAdmission(engine: Engine, run: RunRow): Promise<Waiting> {
  if (run.status === "paused") return { reason: "paused", message: "the run is paused" };
  if (run.queue === null) return { reason: "parent", message: "its parent has as many children running as it may" };
  const { position, active } = await engine.queues.position(run);
  const message = `number ${position} in the queue "${run.queue}", where ${active} of ${run.queueLimit} places are taken`;
  return { reason: "queue", queue: run.queue, position, message };
}

export interface Waits {
  run?: Waiting;
  /** By step id. */
  steps: Map<string, Waiting>;
}

/** `known` are the run's open steps, if the caller has them. */
export async function explainWaits(engine: Engine, run: RunRow, known?: StepRecord[]): Promise<Waits> {
  if (run.endedAt !== null) return { steps: new Map() };
  const open = known ?? (await engine.steps.list({ runId: run.id, statuses: openStepStatuses }));
  if (!run.admitted) {
    const waiting = await forAdmission(engine, run);
    return { run: waiting, steps: new Map(open.map(({ id }) => [id, waiting])) };
  }
  if (run.phase === "resting")
    return { run: at("retry", `retry ${run.retries} of the run`, run.nextStartAt ?? 0), steps: new Map() };

  const workers = await engine.workers.live();
  const openKeys = new Set(open.map(({ key }) => key));
  const steps = new Map<string, Waiting>();
  for (const step of open) {
    const waiting = forStep(run, step, workers, openKeys);
    if (waiting) steps.set(step.id, waiting);
  }
  // If no step is running, the run reports the reason of its first waiting step.
  const foremost = open.some(({ status }) => status === "running")
    ? undefined
    : open.find(({ status }) => status !== "pending");
  return { run: foremost && steps.get(foremost.id), steps };
}

/** Explains why no step of a run is running. Clients poll this, so it reads at most one step. */
export async function explainRun(engine: Engine, run: RunRow): Promise<Waiting | undefined> {
  const foremost = run.endedAt === null ? await engine.steps.foremostWaiting(run.id) : undefined;
  const isUnderWay = !foremost && run.admitted && run.phase !== "resting";
  return isUnderWay ? undefined : (await explainWaits(engine, run, foremost ? [foremost] : [])).run;
}
