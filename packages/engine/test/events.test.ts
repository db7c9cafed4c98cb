import { expect, test } from "vitest";
import { freshEngine, planOf, playWorker, startRun } from "./support.ts";

test("each transition says what happened, in order, and its events go with its run", async (scope) => {
  const { engine, send } = await freshEngine(scope);
  const { start, finish } = await playWorker(engine);
  const runId = await startRun(engine, planOf([{ key: "first" }, { key: "second", needs: ["first"] }]));
  const claim = await start(runId, "first");
  await finish(claim, { kind: "end", status: "failed" });
  const events = await engine.events.after(0, 100);
  expect(events.map(({ happened }) => happened)).toEqual([
    [{ type: "run", status: "queued" }],
    [
      { type: "attempt", id: claim.attemptId, status: "running" },
      { type: "run", status: "running" },
    ],
    [
      { type: "attempt", id: claim.attemptId, status: "failed" },
      { type: "step", key: "first", role: "step", status: "failed" },
      { type: "step", key: "second", role: "step", status: "aborted" },
      { type: "run", status: "failed" },
    ],
  ]);
  expect(events[0]).toMatchObject({ runId, flowId: "f", position: 1 });
  expect(await engine.events.after(1, 1)).toEqual([events[1]]);
  await send("delete from millrace.runs");
  expect(await engine.events.after(0, 100)).toEqual([]);
});

test("a cursor does not skip a transaction that commits late", async (scope) => {
  const { engine, db } = await freshEngine(scope);
  const add = "insert into millrace.events (flow_id, at, happened) values ($1, now(), '[]')";
  const early = await db.transaction(async ({ session }) => {
    await session.send(add, ["slow"]);
    await db.session.send(add, ["quick"]);
    return engine.events.after(0, 100);
  });
  expect(early.map(({ flowId }) => flowId)).toEqual(["quick"]);
  const late = await engine.events.after(early[0].position, 100);
  expect(late.map(({ flowId }) => flowId)).toEqual(["slow"]);
});
