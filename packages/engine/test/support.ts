import { randomUUID } from "node:crypto";
import {
  type AttemptResult,
  type Claim,
  defaultFileSettings,
  defaultLimits,
  type Labels,
  type Plan,
  type Rules,
} from "@millrace/model";
import { migratedDatabase } from "@millrace/testing/database";
import type { TestScope } from "@millrace/testing/scratch";
import { Context } from "../src/context.ts";
import { Engine } from "../src/engine.ts";
import { connect } from "../src/store/database.ts";

export const options = {
  connections: 4,
  heartbeatMs: 2000,
  leaseMs: 600_000,
  lostAttempts: 3,
  limits: defaultLimits,
  files: defaultFileSettings(),
};

/** An engine with its insides, on a new database or as a second replica on the given one. */
export async function freshEngine(test: TestScope, url?: string) {
  const db = await connect({ ...options, url: url ?? (await migratedDatabase(test)) });
  const context = new Context(db, options);
  test.onTestFinished(() => context.close());
  const send = async (statement: string, ...values: string[]) => [...(await db.session.send(statement, values))];
  return { engine: new Engine(context), context, db, send };
}

export const SUCCESS: AttemptResult = { kind: "end", status: "succeeded" };

export function planOf(
  graph: { key: string; needs?: string[]; selector?: Labels }[],
  rules: Partial<Rules> = {},
): Plan {
  return {
    rules: { opening: [], closing: [], placement: "spread", ...rules },
    steps: graph.map((step) => ({ needs: [], follows: [], onWorkerLost: "rerun", toleratesLoss: false, ...step })),
  };
}

export const flowOf = (plan: Plan) => ({ flowKey: "f", flowName: "f", path: "/f", plan, queue: { name: "f" } });

export async function startRun(engine: Engine, plan: Plan) {
  return (await engine.runs.start({ flow: flowOf(plan), identity: { id: "f", key: null }, trigger: "api" })).run.id;
}

/** A worker that the test plays. */
export async function playWorker(engine: Engine, labels: Labels = {}) {
  const worker = { id: randomUUID(), name: "w", host: "h", pid: 1, labels, slots: 99, solo: false };
  const { number } = await engine.workers.enrol(worker);
  const claimant = () => ({ ...worker, number, pinnedOnly: false, attemptId: randomUUID() });
  const reportOf = ({ attemptId, run, step }: Claim, result: AttemptResult = SUCCESS) => ({
    runId: run.id,
    stepId: step.id,
    attemptId,
    workerId: worker.id,
    collecting: step.collecting,
    result,
    chunks: [],
  });
  return {
    id: worker.id,
    claimant,
    reportOf,
    async start(runId: string, key: string) {
      const claim = await engine.attempts.start({ runId, stepId: (await engine.steps.get(runId, key)).id }, claimant());
      if (!claim) throw new Error(`${key} did not start`);
      return claim;
    },
    finish: (claim: Claim, result?: AttemptResult) =>
      engine.attempts.finish({ ...reportOf(claim, result), claimant: claimant() }),
  };
}
