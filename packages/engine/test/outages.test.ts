import { until } from "@millrace/testing/until";
import { expect, test, vi } from "vitest";
import { newId } from "../src/ids.ts";
import { reapWorkers, reportContact } from "../src/maintenance/reaper.ts";
import { ConsumerPool } from "../src/queue/pool.ts";
import { isOutage, retryOnOutage } from "../src/store/errors.ts";
import { enrol } from "../src/workers.ts";
import { freshEngine } from "./support.ts";

test("after an outage a worker gets a whole lease, even if the reaper is the first to arrive", async (scope) => {
  const { context, send } = await freshEngine(scope);
  const reap = async () => {
    await reapWorkers(context);
    return (await send("select status from millrace.workers"))[0]?.status;
  };
  await enrol(context, { id: newId(), name: "one", solo: false, host: "host", pid: 1, labels: {}, slots: 1 });
  await send(
    "update millrace.workers set heartbeat_at = heartbeat_at - interval '1 hour', expires_at = expires_at - interval '1 hour'",
  );
  await send(
    "update millrace.installation set seen_at = now() - interval '1 hour', steady_since = now() - interval '1 day'",
  );
  expect(await reap()).toBe("live");
  await reportContact(context);
  expect(await reap()).toBe("live");
  await send("update millrace.installation set steady_since = now() - interval '601 seconds'");
  expect(await reap()).toBe("lost");
});

test("the queue's pool lets graphile-worker release its listening connection twice, or one that it never got", async (context) => {
  const pool = new ConsumerPool((await freshEngine(context)).db, new AbortController().signal, () => {});
  const release = await new Promise<() => void>((resolve) => pool.connect((_error, _client, done) => resolve(done)));
  release();
  release();
  expect([pool.totalCount, pool.idleCount]).toEqual([1, 1]);
  await pool.end();
  const releaseNothing = await new Promise<() => void>((resolve) =>
    pool.connect((_error, _client, done) => resolve(done)),
  );
  expect(releaseNothing).not.toThrow();
});

test("a fetch that fails while the consumer stops prints no stack trace", async (scope) => {
  const { engine, db, send } = await freshEngine(scope);
  const trace = vi.spyOn(console, "trace").mockImplementation(() => {});
  scope.onTestFinished(() => trace.mockRestore());
  const fetchers = "from pg_stat_activity where datname = current_database() and wait_event_type = 'Lock'";
  await db.transaction(async ({ session }) => {
    await session.send("lock graphile_worker._private_jobs");
    const consumer = engine.workers.consumeJobs({ untilFree: async () => {}, onJob: () => {} });
    consumer.serve(["millrace:any"]);
    await until("a fetch that waits", async () => (await send(`select ${fetchers}`)).length > 0);
    const stopped = consumer.stop();
    await send(`select pg_terminate_backend(pid) ${fetchers}`);
    await stopped;
  });
  expect(trace).not.toHaveBeenCalled();
});

test.for([
  ["CANCEL_UNANSWERED", true],
  ["ECONNRESET", true],
  ["57P01", true],
  ["25006", true],
  ["23505", false],
  ["22021", false],
] as const)("whether %s is an outage, and so worth another try: %s", ([code, expected]) => {
  expect(isOutage(Object.assign(new Error("failed"), { code }))).toBe(expected);
});

test("work that always times out is given up, while an outage is waited out", async (scope) => {
  const { db } = await freshEngine(scope);
  let tries = 0;
  const tooSlow = () =>
    db.transaction(async ({ session }) => {
      tries += 1;
      await session.send("set local statement_timeout = 1");
      await session.send("select pg_sleep(5)");
    });
  const error = await retryOnOutage(tooSlow).catch((thrown: unknown) => thrown);
  expect([error, tries, isOutage(error)]).toEqual([
    expect.objectContaining({ message: "it timed out in the database 5 times" }),
    5,
    false,
  ]);

  const away = async () =>
    ++tries < 12 ? Promise.reject(Object.assign(new Error("away"), { code: "ECONNREFUSED" })) : "back";
  expect(await retryOnOutage(away)).toBe("back");
});
