import { spawnSync } from "node:child_process";
import { chmodSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { scriptFlow } from "@millrace/testing/flows";
import { ROOT } from "@millrace/testing/millrace";
import { Rest } from "@millrace/testing/rest";
import { scratch } from "@millrace/testing/scratch";
import { SuiteScope } from "@millrace/testing/suite-scope";
import { needTools } from "@millrace/testing/tools";
import { until } from "@millrace/testing/until";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { parse } from "yaml";
import {
  docker,
  dockerCompose,
  hasEngine,
  IMAGE,
  inspect,
  LEASE_MS,
  uniqueName,
  untilHealthy,
  urlOf,
} from "./docker.ts";
import { historyOf } from "./history.ts";
import { lines } from "./programs.ts";

const SLOTS = 2;

const flows = {
  ...scriptFlow("fan_out", { hold: 'until [ -e /flows/go ]; do sleep 0.2; done; echo "done on $HOSTNAME"' }),
  "tick.yaml": 'schedule: "* * * * *"\nsteps:\n  - run: echo tick\n',
  "broken.yaml": "steps:\n  - run: exit 1\n",
};

test("the API and the workers get one store, and the keys that are meant for it", async (context) => {
  needTools(context, "docker");
  const store = { MILLRACE_STORAGE_URL: "s3://runs", AWS_ENDPOINT_URL_S3: "https://s3.example.com", AWS_REGION: "eu" };
  const env = { ...store, S3_ACCESS_KEY_ID: "of the store", AWS_SECRET_ACCESS_KEY: "of the shell" };
  const { api, worker } = parse(await dockerCompose(["config"], env)).services;
  for (const { environment, volumes } of [api, worker]) {
    expect(environment).toMatchObject({ ...store, AWS_ACCESS_KEY_ID: "of the store", AWS_SECRET_ACCESS_KEY: "" });
    expect(JSON.stringify(volumes)).toContain("/storage");
  }
});

// Each test goes on from where the one before it left the cluster.
describe.skipIf(!hasEngine())("docker compose (needs a Docker Engine)", () => {
  const suite = new SuiteScope();
  const env = {
    COMPOSE_PROJECT_NAME: uniqueName(),
    COMPOSE_HTTP_TIMEOUT: "200",
    MILLRACE_IMAGE: IMAGE,
    MILLRACE_PORT: "0",
    PROMETHEUS_PORT: "0",
    POSTGRES_PASSWORD: "not/url@safe#",
    MILLRACE_SLOTS: String(SLOTS),
    MILLRACE_LEASE_MS: String(LEASE_MS),
  };
  const compose = (...args: string[]) => dockerCompose(args, env);
  const containers = async (service?: string) => {
    const labels = [`project=${env.COMPOSE_PROJECT_NAME}`, ...(service ? [`service=${service}`] : [])];
    return lines(await docker("ps", "-q", ...labels.map((label) => `--filter=label=com.docker.compose.${label}`)));
  };
  const only = async (service: string) => (await containers(service))[0] ?? "";
  let api: Rest;
  let prometheus: string;
  let fanOut: string;

  async function up(workers: number) {
    await compose("up", "--detach", "--no-build", "--scale", `worker=${workers}`);
    for (const container of await containers()) await untilHealthy(container);
    api = new Rest(await urlOf(await only("api"), 3000));
    prometheus = await urlOf(await only("prometheus"), 9090);
  }

  const ask = async (route: string) => (await (await fetch(`${prometheus}/api/v1/${route}`)).json()).data;

  async function query(expression: string): Promise<number[]> {
    const { result } = await ask(`query?query=${encodeURIComponent(expression)}`);
    return result.map(({ value }: { value: [number, string] }) => Number(value[1]));
  }

  const untilQuery = (expression: string) =>
    until(expression, async () => (await query(expression)).some(Number.isFinite), 120_000);

  beforeAll(async () => {
    suite.onTestFinished(async () => void (await compose("down", "--volumes", "--timeout=1")));
    await up(1);
    const folder = scratch(suite, flows);
    chmodSync(folder, 0o777);
    await docker("cp", `${folder}/.`, `${await only("api")}:/flows`);
  });
  afterAll(suite.end);

  test("it serves the UI and the examples, on 127.0.0.1 alone, and Postgres not at all", async () => {
    expect(await api.run("hello_world")).toMatchObject({ state: "succeeded" });
    expect((await fetch(api.url)).headers.get("content-type")).toContain("text/html");
    const published = (await Promise.all((await containers()).map((id) => docker("port", id)))).flatMap(lines);
    expect(published.map((line) => line.replace(/:\d+$/, "")).sort()).toEqual([
      "3000/tcp -> 127.0.0.1",
      "9090/tcp -> 127.0.0.1",
    ]);
  });

  test("Prometheus finds the workers that scaling adds", async () => {
    await up(3);
    await untilQuery('count(up{role="worker"} == 1) == 3');
    await untilQuery('max(millrace_workers{status="ready"}) == 3');
    expect(await query("up")).toEqual([1, 1, 1, 1]);
  });

  test("a fan-out spreads over three workers, and succeeds when one is killed in mid-step", async () => {
    const steps = Array.from({ length: 3 * SLOTS }, (_, index) => ({ id: `part-${index}`, name: "hold" }));
    fanOut = await api.start("fan_out", { input: { steps } });
    const attemptsOf = async ({ id }: { id: string }) =>
      (await api.attempts(fanOut, id).catch(() => [])).map(({ worker, status }) => ({
        host: worker.split(":")[0],
        status,
      }));
    const attempts = () => Promise.all(steps.map(attemptsOf));
    await until("every step to run", async () => (await attempts()).every((each) => each.length > 0));
    const workers = await Promise.all(
      (await containers("worker")).map(async (id) => (await inspect(id)).Config.Hostname),
    );
    expect(new Set((await attempts()).flat().map(({ host }) => host))).toEqual(new Set(workers));

    const [victim, survivor] = workers;
    await docker("kill", victim);
    await docker("exec", survivor, "touch", "/flows/go");
    expect(await api.ended(fanOut)).toMatchObject({ state: "succeeded" });
    const stories = (await attempts()).map((each) =>
      each.map(({ host, status }) => `${status}${host === victim ? " on the victim" : ""}`).join(", "),
    );
    expect(stories.sort()).toEqual([
      ...Array(SLOTS).fill("lost on the victim, succeeded"),
      ...Array(2 * SLOTS).fill("succeeded"),
    ]);
  });

  test("Prometheus counts the reclaim, raises its alert and forgets the dead worker", async () => {
    await untilQuery(`sum(millrace_reclaimed_attempts_total) == ${SLOTS}`);
    await untilQuery("count(up) == 3 and sum(up) == 3");
    await untilQuery('ALERTS{alertname="MillraceWorkersLost", alertstate="firing"}');
  });

  test("each flow in the folder has its last success and its last failure", async () => {
    const [failed, succeeded] = await Promise.all([api.run("broken"), api.get(`/runs/${fanOut}`)]);
    const last = (result: string, flow: string) => `millrace_flow_last_${result}_timestamp_seconds{flow="${flow}"}`;
    await untilQuery(`${last("failure", "broken")} > 0`);
    expect((await query(last("failure", "broken")))[0]).toBeCloseTo(failed.completedAt / 1000, 1);
    expect((await query(last("success", "fan_out")))[0]).toBeCloseTo(succeeded.completedAt / 1000, 1);
    expect([await query(last("success", "broken")), await query(last("failure", "fan_out"))]).toEqual([[0], [0]]);

    await docker("exec", await only("api"), "rm", "/flows/broken.yaml");
    await untilQuery(`absent(${last("failure", "broken")})`);
  });

  test("promtool accepts the metrics of both roles, and the manual lists them", async (context) => {
    needTools(context, "promtool");
    const scrape = async (role: string, port: number) =>
      `${await docker("exec", await only(role), "curl", "-fsS", `127.0.0.1:${port}/metrics`)}\n`;
    const manual = readFileSync(join(ROOT, "docs/monitoring.md"), "utf8");
    for (const input of [await scrape("api", 3000), await scrape("worker", 3001)]) {
      expect(spawnSync("promtool", ["check", "metrics"], { input, encoding: "utf8" })).toMatchObject({ status: 0 });
      const names = input.match(/(?<=^# TYPE )millrace_\w+/gm) ?? [];
      expect(names).toContain("millrace_reclaimed_attempts_total");
      expect(names.filter((name) => !manual.includes(`\`${name}\``))).toEqual([]);
    }
  });

  test("every query of the dashboard returns data", async () => {
    const { panels } = JSON.parse(readFileSync(join(ROOT, "deploy/grafana/millrace.json"), "utf8"));
    const targets: { expr: string }[] = panels.flatMap((panel: { targets: unknown[] }) => panel.targets);
    expect(targets.length).toBeGreaterThan(panels.length);
    for (const { expr } of targets)
      await untilQuery(expr.replaceAll("$job", "millrace").replaceAll("$__rate_interval", "10m"));
  });

  test("the history is intact after down and up", async () => {
    const history = await historyOf(api, [fanOut]);
    await compose("down");
    expect(await containers()).toEqual([]);
    await up(1);
    expect(await historyOf(api, [fanOut])).toEqual(history);
    expect(await api.run("fan_out")).toMatchObject({ state: "succeeded" });
  });
});
