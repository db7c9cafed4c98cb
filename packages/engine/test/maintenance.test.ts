import { until } from "@millrace/testing/until";
import { expect, test } from "vitest";
import type { Context } from "../src/context.ts";
import { newId } from "../src/ids.ts";
import { foldTallies, forgetWorkers } from "../src/maintenance/cleanup.ts";
import { sweepMessages } from "../src/maintenance/outbox.ts";
import { forgetUnusedTasks, promoteOverdueJobs, rewindTaskIds } from "../src/queue/jobs.ts";
import { enrol, leave } from "../src/workers.ts";
import { freshEngine, planOf, playWorker, startRun } from "./support.ts";

async function column({ db }: Context, query: string) {
  return (await db.session.send(query)).map((row) => Object.values(row)[0]);
}

const ADD_JOB = "select from graphile_worker.add_job($1, '{}')";
const addJob = ({ db }: Context, task: string) => db.session.send(ADD_JOB, [task]);

test("workers that come and go reuse their numbers, and are forgotten", async (scope) => {
  const { context } = await freshEngine(scope);
  const join = async (name: string, solo: boolean, goneFor?: string) => {
    const id = newId();
    const { number } = await enrol(context, { id, name, solo, host: "host", pid: 1, labels: {}, slots: 1 });
    if (goneFor) await leave(context, id);
    if (goneFor)
      await context.db.session.send(
        `update millrace.workers set ended_at = now() - interval '${goneFor}' where id = $1`,
        [id],
      );
    return number;
  };
  const numbers = [
    await join("live", false),
    await join("old worker", false, "25 hours"),
    await join("recent worker", false, "23 hours"),
    await join("old command", true, "11 minutes"),
    await join("recent command", true, "1 minute"),
  ];
  await forgetWorkers(context);
  expect(numbers).toEqual([1, 2, 2, 2, 2]);
  expect(await column(context, "select name from millrace.workers order by 1")).toEqual([
    "live",
    "recent command",
    "recent worker",
  ]);
});

test("labels that no step has asked for lately are forgotten, and their tasks a round later", async (scope) => {
  const { context } = await freshEngine(scope);
  for (const [name, age] of [
    ["old", "25 hours"],
    ["new", "1 hour"],
  ]) {
    await context.db.session.send(
      `insert into millrace.selectors values ('millrace:labels:${name}', '{}', now() - interval '${age}')`,
    );
    await addJob(context, `millrace:labels:${name}`);
  }
  await context.db.session.send("delete from graphile_worker._private_jobs");
  const tasks = () => column(context, "select identifier from graphile_worker._private_tasks order by 1");
  await forgetUnusedTasks(context);
  expect(await column(context, "select route from millrace.selectors")).toEqual(["millrace:labels:new"]);
  expect(await tasks()).toHaveLength(2);
  await forgetUnusedTasks(context);
  expect(await tasks()).toEqual(["millrace:labels:new"]);
});

test("the queue's 32-bit sequence is wound back before it runs out", async (scope) => {
  const { context } = await freshEngine(scope);
  await addJob(context, "millrace:any");
  await context.db.session.send(
    "select setval(pg_get_serial_sequence('graphile_worker._private_tasks', 'id'), 2147483647)",
  );
  await expect(addJob(context, "millrace:any")).rejects.toThrow("reached maximum value");
  await rewindTaskIds(context);
  await addJob(context, "millrace:seat:1");
  expect(await column(context, "select id from graphile_worker._private_tasks order by 1")).toEqual([1, 2]);
});

test("the tallies of runs fold into one row for each flow and status", async (scope) => {
  const { context } = await freshEngine(scope);
  await context.db.session.send(`insert into millrace.tallies
    select 'kept', 'succeeded', 1 from generate_series(1, 500) union all values ('removed', 'failed', 1), ('removed', 'failed', -1)`);
  await foldTallies(context);
  expect([...(await context.db.session.send("select * from millrace.tallies"))]).toEqual([
    { flow_id: "kept", status: "succeeded", count: 500 },
  ]);
});

test("winding the sequence back does not hand out the id of a task that is being added", async (scope) => {
  const { context, db } = await freshEngine(scope);
  await addJob(context, "first");
  await db.transaction(async ({ session }) => {
    await session.send(ADD_JOB, ["slow"]);
    await rewindTaskIds(context);
  });
  await addJob(context, "next");
  expect(await column(context, "select identifier from graphile_worker._private_tasks order by id")).toEqual([
    "first",
    "slow",
    "next",
  ]);
  expect(await column(context, "select count(*)::int from graphile_worker._private_jobs")).toEqual([3]);
});

test("a run that has waited long with nothing running gets one job to the front, and a busy run gets none", async (scope) => {
  const { context, engine, send } = await freshEngine(scope);
  const { start, reportOf } = await playWorker(engine);
  const wide = planOf(["a", "b", "c", "d"].map((key) => ({ key })));
  const [busy, starved, late] = [
    await startRun(engine, wide),
    await startRun(engine, wide),
    await startRun(engine, wide),
  ];
  await start(busy, "a");
  await engine.attempts.finish(reportOf(await start(starved, "a"), { kind: "lost" }));
  await send("update graphile_worker._private_jobs set run_at = run_at - interval '1 minute'");
  await startRun(engine, wide);
  await promoteOverdueJobs(context);
  await promoteOverdueJobs(context);
  const front = "select payload->>'runId' from graphile_worker._private_jobs where priority = 0 order by run_at";
  expect(await column(context, front)).toEqual([late, starved]);
});

test("a message whose sender died is delivered by a sweep, and one for a run that is gone is dropped", async (scope) => {
  const { context, engine, send } = await freshEngine(scope);
  const runId = await startRun(engine, planOf([{ key: "only" }]));
  for (const id of [runId, newId()])
    await send(
      `insert into millrace.messages (id, run_id, body, due_at) values ($1, $2, '{"kind": "stop"}', now())`,
      newId(),
      id,
    );
  await sweepMessages(context);
  await until("the outbox to be empty", async () => (await send("select from millrace.messages")).length === 0);
  expect((await engine.runs.get(runId)).status).toBe("aborted");
});
