import { expect, test } from "vitest";
import { enrol, leave } from "../src/cluster/membership.ts";
import { tidy } from "../src/cluster/tidy.ts";
import type { Engine } from "../src/engine.ts";
import { newId } from "../src/ids.ts";
import { freshEngine } from "./support.ts";

async function column(engine: Engine, query: string) {
  return (await engine.db.session.send(query)).map((row) => Object.values(row)[0]);
}

const addTicket = (engine: Engine, route: string) =>
  engine.db.session.send("select from graphile_worker.add_job($1, '{}')", [route]);

test("workers that come and go reuse their seats, and are forgotten", async (context) => {
  const engine = await freshEngine(context);
  const join = async (name: string, solo: boolean, goneFor?: string) => {
    const id = newId();
    const { seat } = await enrol(engine, { id, name, solo, host: "host", pid: 1, labels: {}, slots: 1 });
    if (goneFor) await leave(engine, id);
    if (goneFor)
      await engine.db.session.send(
        `update millrace.workers set ended_at = now() - interval '${goneFor}' where id = $1`,
        [id],
      );
    return seat;
  };
  const seats = [
    await join("live", false),
    await join("old worker", false, "25 hours"),
    await join("recent worker", false, "23 hours"),
    await join("old command", true, "11 minutes"),
    await join("recent command", true, "1 minute"),
  ];
  await tidy(engine);
  expect(seats).toEqual([1, 2, 2, 2, 2]);
  expect(await column(engine, "select name from millrace.workers order by 1")).toEqual([
    "live",
    "recent command",
    "recent worker",
  ]);
});

test("labels that no step has asked for lately are forgotten, and their routes a round later", async (context) => {
  const engine = await freshEngine(context);
  for (const [name, age] of [
    ["old", "25 hours"],
    ["new", "1 hour"],
  ]) {
    await engine.db.session.send(
      `insert into millrace.selectors values ('millrace:labels:${name}', '{}', now() - interval '${age}')`,
    );
    await addTicket(engine, `millrace:labels:${name}`);
  }
  await engine.db.session.send("delete from graphile_worker._private_jobs");
  const routes = () => column(engine, "select identifier from graphile_worker._private_tasks order by 1");
  await tidy(engine);
  expect(await column(engine, "select route from millrace.selectors")).toEqual(["millrace:labels:new"]);
  expect(await routes()).toHaveLength(2);
  await tidy(engine);
  expect(await routes()).toEqual(["millrace:labels:new"]);
});

test("the queue's 32-bit sequence is wound back before it runs out", async (context) => {
  const engine = await freshEngine(context);
  await addTicket(engine, "millrace:any");
  await engine.db.session.send(
    "select setval(pg_get_serial_sequence('graphile_worker._private_tasks', 'id'), 2147483647)",
  );
  await expect(addTicket(engine, "millrace:any")).rejects.toThrow("reached maximum value");
  await tidy(engine);
  await addTicket(engine, "millrace:seat:1");
  expect(await column(engine, "select id from graphile_worker._private_tasks order by 1")).toEqual([1, 2]);
});

test("the tallies of runs fold into one row for each flow and status", async (context) => {
  const engine = await freshEngine(context);
  await engine.db.session.send(`insert into millrace.tallies
    select 'kept', 'succeeded', 1 from generate_series(1, 500) union all values ('removed', 'failed', 1), ('removed', 'failed', -1)`);
  await tidy(engine);
  expect([...(await engine.db.session.send("select * from millrace.tallies"))]).toEqual([
    { flow_name: "kept", status: "succeeded", count: 500 },
  ]);
});
