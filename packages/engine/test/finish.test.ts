import { randomUUID } from "node:crypto";
import type { AttemptResult, Claim } from "@millrace/model";
import type { TestScope } from "@millrace/testing/scratch";
import { expect, test } from "vitest";
import { enrol } from "../src/cluster/membership.ts";
import { listSteps } from "../src/queries/steps.ts";
import { createRun } from "../src/transitions/create-run.ts";
import { finishAttempt } from "../src/transitions/finish-attempt.ts";
import { startAttempt } from "../src/transitions/start-attempt.ts";
import { freshEngine } from "./support.ts";

const SUCCESS: AttemptResult = { kind: "end", status: "succeeded" };

/** A fan-out whose first `running` steps have started, and one step below them all. */
async function fanOut(context: TestScope, width: number, running: number, rules = {}) {
  const engine = await freshEngine(context);
  const worker = { id: randomUUID(), name: "w", host: "h", pid: 1, labels: { gpu: "yes" }, slots: 9, solo: false };
  const { seat } = await enrol(engine, worker);
  const taker = () => ({ ...worker, seat, pinnedOnly: false, attemptId: randomUUID() });
  const keys = Array.from({ length: width }, (_, index) => `s${index}`);
  const steps = [...keys.map((key) => ({ key, needs: [] })), { key: "last", needs: keys }];
  const plan = {
    rules: { kind: "declared", opening: [], closing: [], placement: "spread", ...rules },
    steps: steps.map((step) => ({ ...step, follows: [], onWorkerLost: "rerun", toleratesLoss: false })),
  };
  const flow = { flowKey: "f", flowName: "f", path: "/f", plan, queue: { name: "f" } };
  const { id: runId } = (await createRun(engine, { flow, trigger: "api" })).run;
  const stored = () => listSteps(engine, { runId });
  const claims = await Promise.all(
    (await stored()).slice(0, running).map(({ id }) => startAttempt(engine, { runId, stepId: id }, taker())),
  );
  const finish = ({ attemptId, step }: Claim, verdict = SUCCESS) =>
    finishAttempt(
      engine,
      { runId, stepId: step.id, attemptId, workerId: worker.id, collecting: false, verdict, chunks: [] },
      taker(),
    );
  return { claims, finish, stored };
}

test("steps that end together each keep another, and the step below them starts once", async (context) => {
  const { claims, finish } = await fanOut(context, 6, 3, { maxActiveSteps: 3 });
  const second = (await Promise.all(claims.map((claim) => finish(claim)))).map(({ next }) => next);
  expect(second.map((claim) => claim?.step.key)).toEqual(["s3", "s4", "s5"]);
  const third = await Promise.all(second.map((claim) => finish(claim)));
  expect(third.map(({ recorded, next }) => [recorded, next?.step.key])).toEqual([
    [true, "last"],
    [true, undefined],
    [true, undefined],
  ]);
});

test("a report that cannot be stored fails no other that came with it", async (context) => {
  const { claims, finish, stored } = await fanOut(context, 2, 2);
  const results = await Promise.allSettled([finish(claims[0], { ...SUCCESS, exitCode: 2 ** 40 }), finish(claims[1])]);
  expect(results.map(({ status }) => status)).toEqual(["rejected", "fulfilled"]);
  expect((await stored()).map(({ status }) => status)).toEqual(["running", "succeeded", "pending"]);
});
