import { expect, test } from "vitest";
import { enrol } from "../src/cluster/membership.ts";
import { reapWorkers, reportContact } from "../src/cluster/reaper.ts";
import { isOutage } from "../src/db/faults.ts";
import { openQueuePool } from "../src/db/queue-pool.ts";
import { newId } from "../src/ids.ts";
import { freshEngine } from "./support.ts";

test("after an outage a worker gets a whole lease, even if the reaper is the first to arrive", async (context) => {
  const engine = await freshEngine(context);
  const send = (statement: string) => engine.db.session.send(statement);
  const reap = async () => {
    await reapWorkers(engine);
    return (await send("select status from millrace.workers"))[0]?.status;
  };
  await enrol(engine, { id: newId(), name: "one", solo: false, host: "host", pid: 1, labels: {}, slots: 1 });
  await send(
    "update millrace.workers set heartbeat_at = heartbeat_at - interval '1 hour', expires_at = expires_at - interval '1 hour'",
  );
  await send(
    "update millrace.installation set seen_at = now() - interval '1 hour', steady_since = now() - interval '1 day'",
  );
  expect(await reap()).toBe("live");
  await reportContact(engine);
  expect(await reap()).toBe("live");
  await send("update millrace.installation set steady_since = now() - interval '601 seconds'");
  expect(await reap()).toBe("lost");
});

test("the queue's pool lets graphile-worker release its listening connection twice, or one that it never got", async (context) => {
  const pool = openQueuePool((await freshEngine(context)).db);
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
