import { setTimeout as delay } from "node:timers/promises";
import { EmbeddedDatabase } from "@millrace/embedded";
import { Cluster, type Server } from "@millrace/testing/cluster";
import { connectTo } from "@millrace/testing/database";
import { scratch, type TestScope, writeFiles } from "@millrace/testing/scratch";
import { until } from "@millrace/testing/until";
import type { Sql } from "postgres";

const FLOWS = 1000;
const MINUTES = 5;
const MINUTE_MS = 60_000;
const FLOW = 'schedule: "* * * * *"\nsteps:\n  - name: only\n    command: "true"\n';

/** A run's `created_at` is from the start of its transaction, which would flatter the delay. */
const NOTE_COMMITS = `create unlogged table commits (run_id uuid, at timestamptz);
  create function note_commit() returns trigger language plpgsql as $$
    begin insert into commits values (new.run_id, clock_timestamp()); return null; end $$;
  create constraint trigger committed after insert on millrace.firings deferrable initially deferred
    for each row execute function note_commit();`;

/** Kills one API twice a minute: in the thick of the firings, and again between them. */
async function keepKilling(cluster: Cluster, first: Server, fromMs: number): Promise<number> {
  let victim = first;
  let kills = 0;
  for (let minute = 0; minute < MINUTES; minute += 1) {
    for (const offsetMs of [100 + 100 * (minute % 5), 25_000]) {
      await delay(Math.max(0, fromMs + minute * MINUTE_MS + offsetMs - Date.now()));
      await victim.process.signal("SIGKILL");
      kills += 1;
      // As a supervisor would, after a pause.
      await delay(5000);
      victim = await cluster.api();
    }
  }
  return kills;
}

async function summarise(sql: Sql, fromMs: number, kills: number): Promise<string> {
  const rows = await sql`select count(*)::int as runs, count(distinct flow_key)::int as flows,
      percentile_cont(0.5) within group (order by delay) as median, max(delay) as most
    from (select flow_key, scheduled_at, extract(epoch from at - scheduled_at)::float as delay
      from millrace.runs left join commits on run_id = id
      where scheduled_at >= ${new Date(fromMs)} and scheduled_at < ${new Date(fromMs + MINUTES * MINUTE_MS)}) fired
    group by rollup (scheduled_at) order by scheduled_at nulls last`;
  const report = [
    "| minute | runs | flows | median delay | longest delay |",
    "| --- | ---: | ---: | ---: | ---: |",
    ...rows.map(({ runs, flows, median, most }, index) => {
      const seconds = [median, most].map((value) => `${Number(value).toFixed(2)} s`);
      return `| ${[index < rows.length - 1 ? index + 1 : "all", runs, flows, ...seconds].join(" | ")} |`;
    }),
    "",
    `${FLOWS} flows that are due every minute, three APIs and two workers. One API was killed ${kills} times.`,
    "The delay is from the planned time to the commit of the run.",
    "",
  ].join("\n");
  const isExact = rows.slice(0, -1).every(({ runs, flows }) => runs === FLOWS && flows === FLOWS);
  if (isExact && rows.length === MINUTES + 1) return report;
  const others = await sql`select outcome, reason, count(*) from millrace.firings group by 1, 2`;
  throw new Error(`not every flow fired exactly once a minute:\n${report}\n${JSON.stringify(others)}`);
}

/** Fires 1,000 flows a minute while an API is killed again and again. It throws unless each fired exactly once. */
export async function measureSchedules(scope: TestScope): Promise<string> {
  const database = await EmbeddedDatabase.join(scratch(scope));
  scope.onTestFinished(() => database.leave());
  const cluster = await Cluster.create(scope, { databaseUrl: database.url });
  const [victim] = await Promise.all([cluster.api(), cluster.api(), cluster.api(), cluster.worker(), cluster.worker()]);
  const sql = connectTo(database.url);
  scope.onTestFinished(() => sql.end());
  await sql.unsafe(NOTE_COMMITS);

  // Early in a minute, so that the next is the first for every flow.
  if (Date.now() % MINUTE_MS > 30_000) await delay(MINUTE_MS + 1000 - (Date.now() % MINUTE_MS));
  writeFiles(cluster.flowsRoot, Object.fromEntries(Array.from({ length: FLOWS }, (_, n) => [`job-${n}.yaml`, FLOW])));
  await until("every flow to be known", async () => (await sql`select from millrace.schedules`).length === FLOWS);
  const fromMs = Math.ceil(Date.now() / MINUTE_MS) * MINUTE_MS;
  const kills = await keepKilling(cluster, victim, fromMs);
  return summarise(sql, fromMs, kills);
}
