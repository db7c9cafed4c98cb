import type { Claim } from "@millrace/model";
import type { TestScope } from "@millrace/testing/scratch";
import { until } from "@millrace/testing/until";
import { expect, test, vi } from "vitest";
import { flowOf, freshEngine, planOf, playWorker, SUCCESS, startRun } from "./support.ts";

const keysOf = (count: number) => Array.from({ length: count }, (_, index) => `s${index}`);
const chainOf = (count: number) =>
  keysOf(count).map((key, index) => ({ key, needs: index === 0 ? [] : [`s${index - 1}`] }));

/** A fan-out whose first `running` steps have started, and one step below them all. */
async function fanOut(scope: TestScope, width: number, running: number, rules = {}) {
  const { engine } = await freshEngine(scope);
  const { start, finish } = await playWorker(engine);
  const keys = keysOf(width);
  const runId = await startRun(engine, planOf([...keys.map((key) => ({ key })), { key: "last", needs: keys }], rules));
  const claims = await Promise.all(keys.slice(0, running).map((key) => start(runId, key)));
  return { claims, finish, stored: () => engine.steps.list({ runId }) };
}

test("steps that end together each keep another, and the step below them starts once", async (scope) => {
  const { claims, finish } = await fanOut(scope, 6, 3, { maxActiveSteps: 3 });
  const second = (await Promise.all(claims.map((claim) => finish(claim)))).map(({ next }) => next);
  expect(second.map((claim) => claim?.step.key)).toEqual(["s3", "s4", "s5"]);
  const third = await Promise.all(second.map((claim) => finish(claim)));
  expect(third.map(({ recorded, next }) => [recorded, next?.step.key])).toEqual([
    [true, "last"],
    [true, undefined],
    [true, undefined],
  ]);
});

test("a report that cannot be stored fails no other that came with it", async (scope) => {
  const { claims, finish, stored } = await fanOut(scope, 2, 2);
  const results = await Promise.allSettled([finish(claims[0], { ...SUCCESS, exitCode: 2 ** 40 }), finish(claims[1])]);
  expect(results.map(({ status }) => status)).toEqual(["rejected", "fulfilled"]);
  expect((await stored()).map(({ status }) => status)).toEqual(["running", "succeeded", "pending"]);
});

test("a step of a chain takes one statement, and now and then a load", async (scope) => {
  const { engine, db } = await freshEngine(scope);
  const { start, finish } = await playWorker(engine);
  const runId = await startRun(engine, planOf(chainOf(300)));
  let claim: Claim | undefined = await start(runId, "s0");
  const [sent, transactions] = [vi.spyOn(db.session, "send"), vi.spyOn(db, "transaction")];
  while (claim) claim = (await finish(claim)).next;
  const loads = sent.mock.calls.filter(([text]) => text.startsWith("with given")).length;
  const writes = sent.mock.calls.filter(([text]) => text.startsWith("with guard")).length;
  expect([writes, transactions.mock.calls.length]).toEqual([300, 0]);
  expect(loads).toBeLessThan(30);
  expect(await engine.runs.get(runId)).toMatchObject({ status: "succeeded", openSteps: 0 });
});

test("what another replica did since is seen, although the worker kept the run's state", async (scope) => {
  const { engine, db } = await freshEngine(scope);
  const other = (await freshEngine(scope, db.url)).engine;
  const { start, finish } = await playWorker(engine);
  const runId = await startRun(engine, planOf(chainOf(3)));
  const claim = await start(runId, "s0");
  await other.runs.pause(runId, {});
  expect(await finish(claim)).toEqual({ recorded: true, runEnded: false, next: undefined });
  expect((await engine.steps.list({ runId })).map(({ status }) => status)).toEqual(["succeeded", "ready", "pending"]);
});

test("a failure and a skip go down a long chain that was loaded in part", async (scope) => {
  const { engine } = await freshEngine(scope);
  const { start, finish } = await playWorker(engine);
  for (const [status, below, outcome] of [
    ["failed", "aborted", "failed"],
    ["skipped", "skipped", "succeeded"],
  ] as const) {
    const runId = await startRun(engine, planOf(chainOf(500)));
    await finish(await start(runId, "s0"), { kind: "end", status });
    expect(await engine.steps.count({ runId, statuses: [below] })).toBe(status === below ? 500 : 499);
    expect((await engine.runs.get(runId)).status).toBe(outcome);
  }
});

test("NUL and half a character survive in JSON, and are replaced in text", async (scope) => {
  const { engine } = await freshEngine(scope);
  const { start, finish } = await playWorker(engine);
  const odd = 'a\0b\ud800c"\\';
  const runId = await startRun(engine, planOf(chainOf(2)));
  const again = await finish(await start(runId, "s0"), {
    kind: "again",
    why: "retry",
    status: "failed",
    delayMs: 1,
    outputs: { variables: { odd } },
  });
  expect(again.recorded).toBe(true);
  await engine.runs.patch(runId, { name: odd, output: odd, error: { odd } });
  await engine.runs.pause(runId, {});
  expect(await engine.runs.get(runId)).toMatchObject({ name: 'a\uFFFDb\uFFFDc"\\', output: odd, error: { odd } });
  expect((await engine.steps.get(runId, "s0")).outputs).toEqual({ variables: { odd } });
});

test("children that start on two workers at once are pinned to one", async (scope) => {
  const { engine, db, send } = await freshEngine(scope);
  const other = (await freshEngine(scope, db.url)).engine;
  const [first, second, third] = [await playWorker(engine), await playWorker(engine), await playWorker(other)];
  const together = planOf([{ key: "only" }], { placement: "together" });
  const runId = await startRun(engine, together);
  const children = keysOf(20).map((item) => ({ flow: flowOf(together), params: { list: [] }, inherited: { item } }));
  await first.finish(await first.start(runId, "only"), { kind: "children", children, maxConcurrent: 20 });
  await engine.workers.leave(first.id);
  const steps = await send("select run_id, id from millrace.steps where run_id <> $1", runId);
  await Promise.all(
    steps.map(({ run_id, id }, index) =>
      [engine, other][index % 2].attempts.start({ runId: run_id, stepId: id }, [second, third][index % 2].claimant()),
    ),
  );
  expect(
    await send(
      "select count(distinct worker_id)::int, count(worker_id)::int as all from millrace.runs where parent_id is not null",
    ),
  ).toEqual([{ count: 1, all: 20 }]);
});

test("many large children are made over several transitions, and their list goes with the last", async (scope) => {
  const { engine, send } = await freshEngine(scope);
  const { start, finish } = await playWorker(engine);
  const runId = await startRun(engine, planOf([{ key: "each" }]));
  const flow = flowOf(planOf(chainOf(300)));
  const children = keysOf(12).map((item) => ({ flow, params: { list: [] }, inherited: { item } }));
  await finish(await start(runId, "each"), { kind: "children", children, maxConcurrent: 1000 });
  await until("every child", async () => (await engine.runs.children(runId)).length === 12);
  const [{ transitions }] = await send(
    "select count(distinct xmin::text)::int as transitions from millrace.runs where parent_id is not null",
  );
  expect(transitions).toBeGreaterThan(1);
  expect(await send("select from millrace.child_requests")).toEqual([]);
});
