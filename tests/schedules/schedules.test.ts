import { existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { Cluster } from "@millrace/testing/cluster";
import { connectTo } from "@millrace/testing/database";
import { scriptFlow } from "@millrace/testing/flows";
import { ROOT } from "@millrace/testing/millrace";
import { Rest } from "@millrace/testing/rest";
import { scratch, type TestScope, writeFiles } from "@millrace/testing/scratch";
import { until } from "@millrace/testing/until";
import { expect, test } from "vitest";

function database(test: TestScope, { databaseUrl }: Cluster) {
  const sql = connectTo(databaseUrl);
  test.onTestFinished(() => sql.end());
  return sql;
}

test.concurrent("what falls due while no server runs is fired by the next, and steps are told the time", async (test) => {
  const out = scratch(test);
  const planned = new Date(Math.floor(Date.now() / 60_000) * 60_000).toISOString().replace(".000", "");
  const schedule = `schedule: {at: "${planned}"}`;
  const cluster = await Cluster.create(test, {
    flows: {
      "declared.yaml": `${schedule}\nsteps:\n  - name: tell\n    command: printenv MILLRACE_SCHEDULED_AT\n    stdout: ${out}/declared\n`,
      ...scriptFlow("scripted", { tell: `printenv MILLRACE_SCHEDULED_AT > ${out}/scripted` }),
      "scripted/flow.yaml": schedule,
      "held.yaml": `${schedule}\nsteps:\n  - command: "true"\n`,
      "broken.yaml": 'description: a bad zone\nschedule: "CRON_TZ=Mars/Base 0 0 * * *"\nsteps:\n  - command: "true"\n',
    },
  });
  const sql = database(test, cluster);
  const first = await cluster.api();
  await until("the schedules to be stored", async () => (await sql`select from millrace.schedules`).length === 3);
  expect((await cluster.command(["suspend", "held.yaml"], { MILLRACE_URL: first.url })).code).toBe(0);
  await first.process.signal("SIGKILL");
  await sql`update millrace.schedules set settled_through = settled_through - interval '1 hour'`;

  expect((await cluster.command(["start", "held"])).code).toBe(0);
  expect(await sql`select from millrace.firings`).toHaveLength(0);

  const rest = new Rest((await cluster.up()).url);
  for (const flow of ["declared", "scripted"]) {
    const { runId } = await until(`${flow} to fire`, async () => (await rest.get(`/flows/${flow}/firings`)).firings[0]);
    expect(await rest.ended(runId)).toMatchObject({ state: "succeeded", scheduledAt: Date.parse(planned) });
    expect(readFileSync(join(out, flow), "utf8")).toBe(`${planned}\n`);
  }
  expect(await rest.get("/flows/held/firings")).toEqual({ firings: [] });
  expect(await (await fetch(`${rest.url}/metrics`)).text()).toContain('schedule_firings_total{outcome="fired"} 2');
  expect((await rest.get("/flows")).flows[0]).toMatchObject({ name: "broken", errors: [{ line: 2 }] });
  expect((await cluster.command(["schedules"])).stdout).toMatch(/held +start .* suspended/);
  expect(await rest.post("/flows/held/resume")).toEqual({ suspended: false });
  expect((await rest.send("POST", "/flows/absent/suspend")).status).toBe(404);

  writeFiles(cluster.flowsRoot, { "added.yaml": 'schedule: "0 0 29 2 *"\nsteps:\n  - command: "true"\n' });
  await until("the new file to count", async () => (await sql`select from millrace.schedules`).length === 4);
});

test.concurrent("the manual's examples work, and retention removes runs with their logs and files", async (test) => {
  const manual = readFileSync(join(ROOT, "docs/schedules.md"), "utf8");
  const examples = [...manual.matchAll(/```yaml\n# (\S+)\n(.*?)```/gs)].map(([, name, text]) => [name, text]);
  const kept = scratch(test);
  const cluster = await Cluster.create(test);
  writeFiles(cluster.flowsRoot, Object.fromEntries(examples.filter(([name]) => name !== "config.yaml")));
  writeFiles(cluster.home, Object.fromEntries(examples.filter(([name]) => name === "config.yaml")));
  const tidy = `hist_retention_runs: 1\nlog_dir: ${kept}/logs\nsteps:\n  - run: echo said\n    stdout: ${kept}/copy\n`;
  writeFiles(cluster.flowsRoot, { "tidy.yaml": tidy });
  const stranger = "logs/tidy/01890000-0000-7000-8000-000000000000/of-another-database";
  writeFiles(cluster.home, { [stranger]: "" });

  const outputs: string[] = [];
  for (const [, line = ""] of manual.matchAll(/^millrace (.*?)(?: +#.*)?$/gm)) {
    const { code, stdout, stderr } = await cluster.command(line.split(" "));
    expect(code, `${line}: ${stderr}`).toBe(0);
    outputs.push(stdout);
  }
  expect(outputs.join("")).toMatch(
    /Next runs: \S+, \S+, \S+\n.*Would queue 5 runs.*Queued 5 runs.*\nreports +2 +2 +3/s,
  );

  const server = await cluster.up();
  const rest = new Rest(server.url);
  const [old, latest] = [(await rest.run("tidy")).id, (await rest.run("tidy")).id];
  const folders = (id: string) => [join(kept, "logs/tidy", id), join(cluster.home, "data/runs", id)].filter(existsSync);
  expect(folders(old)).toHaveLength(2);
  const sql = database(test, cluster);
  const chunks = async () => (await sql`select from millrace.log_chunks where data = 'said\n'`).length;
  expect(await chunks()).toBe(2);
  await sql`update millrace.chores set due_at = now()`;
  await until("the old run to go", async () => (await rest.send("GET", `/runs/${old}`)).status === 404);
  expect(await chunks()).toBe(1);

  await server.process.stop();
  await cluster.worker({ MILLRACE_LOG_DIR: undefined, MILLRACE_DATA_DIR: undefined });
  await until("its files to go", () => folders(old).length === 0);
  expect(folders(latest)).toHaveLength(2);
  expect(readdirSync(join(cluster.home, "logs/tidy"))).not.toContain(old);
  expect([join(kept, "copy"), join(cluster.home, stranger)].filter(existsSync)).toHaveLength(2);
});

test.concurrent("with no server at all, one-shot commands remove old runs and their files", async (test) => {
  const cluster = await Cluster.create(test, { flows: { "job.yaml": "steps:\n  - command: echo said\n" } });
  const start = async () => JSON.parse((await cluster.command(["start", "job", "--json"])).stdout).id;
  const sql = database(test, cluster);
  const old = await start();
  expect(readdirSync(join(cluster.home, "logs/job"))).toEqual([old]);
  const recent = await start();
  await sql`update millrace.runs set created_at = now() - interval '31 days', ended_at = now() - interval '31 days'
    where id = ${old}`;
  await sql`update millrace.chores set due_at = now()`;
  const latest = await start();
  expect((await sql`select id from millrace.runs order by id`).map(({ id }) => id)).toEqual([recent, latest]);
  expect(readdirSync(join(cluster.home, "logs/job")).sort()).toEqual([recent, latest]);
});
