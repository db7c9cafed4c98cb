import { Cluster } from "@millrace/testing/cluster";
import { connectTo } from "@millrace/testing/database";
import { Rest } from "@millrace/testing/rest";
import { until } from "@millrace/testing/until";
import { expect, test } from "vitest";

/** Notes the number of active runs at each admission, where no poll could miss one. */
const WATCH_ADMISSIONS = `create table admissions (number serial, run_id uuid, active int);
  create function note_admission() returns trigger language plpgsql as $$ begin
    perform pg_advisory_xact_lock(1);
    insert into admissions (run_id, active)
      select new.id, count(*) from millrace.runs where admitted and ended_at is null;
    return null;
  end $$;
  create trigger admitted after update on millrace.runs for each row
    when (new.admitted and not old.admitted) execute function note_admission();`;

test("200 triggers through two APIs into a queue of 3 never have more active, while workers are killed", {
  timeout: 300_000,
}, async (test) => {
  const flow = 'queue: narrow\nsteps:\n  - name: work\n    command: "sleep 0.02"\n';
  const cluster = await Cluster.create(test, {
    flows: { "a.yaml": flow, "b.yaml": flow },
    env: { MILLRACE_QUEUE_LIMITS: "narrow=3", MILLRACE_HEARTBEAT_MS: "500", MILLRACE_LEASE_MS: "3000" },
  });
  const apis = (await Promise.all([cluster.api(), cluster.api()])).map(({ url }) => new Rest(url));
  let worker = await cluster.worker();
  const sql = connectTo(cluster.databaseUrl);
  test.onTestFinished(() => sql.end());
  await sql.unsafe(WATCH_ADMISSIONS);
  const ended = async () => (await sql`select from millrace.runs where ended_at is not null`).length;

  // With so short a lease, an API on a loaded machine may miss its database for a moment, and answer 503.
  const trigger = async (n: number) => {
    const request = [
      `/flows/${n % 3 ? "a" : "b"}/runs`,
      { enqueue: n % 5 === 0 },
      { "idempotency-key": `k${n}` },
    ] as const;
    await until(`an answer to trigger ${n}`, async () => (await apis[n % 2].send("POST", ...request)).status !== 503);
  };
  const triggers = Promise.all(Array.from({ length: 200 }, (_, n) => trigger(n)));
  for (const mark of [5, 80]) {
    await until(`${mark} ends`, async () => (await ended()) >= mark);
    await worker.process.signal("SIGKILL");
    worker = await cluster.worker();
  }
  await triggers;
  await until("every run to end", async () => (await ended()) === 200, 240_000);

  const [seen] = await sql`select count(distinct run_id)::int as runs, max(active) as most from admissions`;
  expect(seen).toEqual({ runs: 200, most: 3 });
  expect(await sql`select status from millrace.runs where status <> 'succeeded'`).toEqual([]);
});
