import { execFileSync } from "node:child_process";
import { randomUUID } from "node:crypto";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { Cluster, type Server } from "@millrace/testing/cluster";
import { freshDatabase } from "@millrace/testing/database";
import { FaultyProxy } from "@millrace/testing/proxy";
import { type Answer, Rest } from "@millrace/testing/rest";
import { scratch, type TestScope, writeFiles } from "@millrace/testing/scratch";
import { until } from "@millrace/testing/until";
import { expect, test } from "vitest";
import { type Plan, scriptPlan, type Task, workScript, yamlPlan } from "../chaos/flows.ts";
import { type Accepted, checkMarks, readMarks, type Tries } from "../chaos/marks.ts";
import { type Role, serve } from "./builds.ts";

const LEASE_MS = 6000;
const DRAIN_MS = 500;
/** The manual asks whatever stops a worker to wait this long before it kills. */
const STOP_MS = DRAIN_MS + 20_000;
const RUN_MS = 120_000;

const SETTINGS = {
  MILLRACE_LEASE_MS: String(LEASE_MS),
  MILLRACE_HEARTBEAT_MS: "500",
  MILLRACE_DRAIN_MS: String(DRAIN_MS),
  // No step has a retry either, so an attempt that used up any budget would fail its run.
  MILLRACE_LOST_ATTEMPTS: "1",
};

function task(name: string, ticks: number, ...needs: string[]): Task {
  return { name, ticks, needs, flaky: false, once: false };
}

function makePlans(work: string): { short: Plan[]; long: Plan[] } {
  const diamond = [task("a", 1), task("b", 8, "a"), task("c", 0, "a"), task("d", 2, "b", "c")];
  const pair = [task("e", 2), task("f", 0, "e")];
  // Only a step that outlasts a lease could overlap with its next attempt. A tick takes 200 ms.
  const long = [task("long", (2 * LEASE_MS) / 200)];
  return {
    short: [
      scriptPlan("script", work, diamond, pair),
      yamlPlan("together", work, diamond, [], { placement: "together", atOnce: 1 }),
      yamlPlan("spread", work, diamond, pair, { placement: "spread", atOnce: 2 }),
      yamlPlan("family", work, [task("a", 0)], pair, { placement: "together", atOnce: 1 }),
    ],
    long: [
      scriptPlan("long_script", work, long, pair),
      yamlPlan("long_yaml", work, long, [], { placement: "together", atOnce: 1 }),
    ],
  };
}

/** Clients that repeat a request on another API until one answers it. */
class Clients {
  readonly accepted: Accepted[] = [];
  ended = 0;
  readonly #apis: Server[];
  #turn = 0;

  constructor(apis: Server[]) {
    this.#apis = apis;
  }

  nextUrl(): string {
    this.#turn += 1;
    return this.#apis[this.#turn % this.#apis.length]?.url ?? "";
  }

  /** A write may be refused only with 503. A read from the release may fail in any way once the schema is newer. */
  async ask(method: "GET" | "POST", route: string): Promise<Answer["body"]> {
    const headers = { "idempotency-key": randomUUID() };
    const probe = async () => {
      const answer = await new Rest(this.nextUrl(), headers).send(method, route).catch(() => undefined);
      if (!answer || answer.status === 503 || (method === "GET" && answer.status >= 500)) return undefined;
      if (answer.status >= 300) throw new Error(`${method} ${route}: ${answer.status} ${JSON.stringify(answer.body)}`);
      return answer.body;
    };
    return until(`an answer to ${method} ${route}`, probe, RUN_MS);
  }

  async start(plan: Plan): Promise<string> {
    const { id } = await this.ask("POST", `/flows/${plan.flow}/runs`);
    this.accepted.push({ id, plan });
    return id;
  }

  /** Keeps one run of the flow going, and stops with the first that ends after `isOver`. */
  async keepRunning(plan: Plan, isOver: () => boolean): Promise<void> {
    while (!isOver()) {
      await this.untilEnded(await this.start(plan));
      this.ended += 1;
    }
  }

  untilEnded(id: string): Promise<Answer["body"]> {
    const probe = async () => {
      const run = await this.ask("GET", `/runs/${id}`);
      return run.completedAt && run;
    };
    return until(`the end of run ${id}`, probe, RUN_MS);
  }
}

/** Two APIs and three workers of the release. The workers reach the APIs through one address. */
async function startRelease(test: TestScope) {
  const folder = scratch(test, { marks: "" });
  writeFiles(folder, { "work.sh": workScript(folder) });
  execFileSync("mkfifo", [join(folder, "never")]);
  const plans = makePlans(join(folder, "work.sh"));
  const flows = Object.assign({}, ...[...plans.short, ...plans.long].map(({ files }) => files));
  const cluster = await Cluster.create(test, { flows, env: SETTINGS, databaseUrl: await freshDatabase(test) });

  const apis = await Promise.all([1, 2].map(() => serve(test, cluster, "release", "api")));
  const clients = new Clients(apis);
  const balancer = await FaultyProxy.start(test, () => ({
    host: "127.0.0.1",
    port: Number(new URL(clients.nextUrl()).port),
  }));
  const env = { api: {}, worker: { MILLRACE_URL: `http://127.0.0.1:${balancer.port}` } };
  const workers = await Promise.all([1, 2, 3].map(() => serve(test, cluster, "release", "worker", env.worker)));
  const servers = { api: apis, worker: workers };

  /** The new process is ready before the old one is told to stop, so the old one lives to see the migration. */
  async function replace(role: Role, index: number): Promise<void> {
    const fresh = await serve(test, cluster, "new", role, env[role]);
    const [old] = servers[role].splice(index, 1, fresh);
    const force = setTimeout(() => old?.process.child.kill("SIGKILL"), STOP_MS);
    await old?.process.signal("SIGTERM");
    clearTimeout(force);
  }

  const marks = (): Tries => readMarks(readFileSync(join(folder, "marks"), "utf8"));
  return { plans, clients, servers, replace, marks };
}

test.for([
  ["api", "worker"],
  ["worker", "api"],
] as const)("no run fails and no attempts overlap if each %s is replaced before any %s", async (order, test) => {
  const { plans, clients, servers, replace, marks } = await startRelease(test);
  let isOver = false;
  test.onTestFinished(() => {
    isOver = true;
  });

  async function upgrade(): Promise<void> {
    await until("runs to end on the release", () => clients.ended >= 2);
    const longIds = await Promise.all(plans.long.map((plan) => clients.start(plan)));
    const longTries = () => longIds.map((id) => marks().get(`${id} long`) ?? []);
    await until("the long steps to begin", () => longTries().every((tries) => tries.length > 0));

    for (const role of order) {
      for (const index of servers[role].keys()) {
        await replace(role, index);
        if (role !== "worker" || index > 0) continue;
        // Two workers of the release stay until the long steps have ended or moved, which may take a whole lease.
        const hasGoneOn = () => longTries().every((tries) => tries.length > 1 || tries[0]?.ended);
        await until("the long steps to end or to begin again", hasGoneOn);
      }
    }
    const accepted = clients.accepted.length;
    await until("a run to be accepted after the upgrade", () => clients.accepted.length > accepted);
    isOver = true;
  }
  await Promise.all([upgrade(), ...plans.short.map((plan) => clients.keepRunning(plan, () => isOver))]);

  const statuses = new Set<string>();
  for (const { id, plan } of clients.accepted) {
    const run = await clients.untilEnded(id);
    expect(run.state, `${plan.flow}: ${JSON.stringify(run.error)}`).toBe("succeeded");
    for (const member of [run, ...(await clients.ask("GET", `/runs/${id}/children`)).runs]) {
      for (const step of (await clients.ask("GET", `/runs/${member.id}/steps`)).steps) {
        const { attempts } = await clients.ask("GET", `/runs/${member.id}/steps/${step.id}/attempts`);
        for (const { status } of attempts) statuses.add(status);
      }
    }
  }
  statuses.delete("interrupted");
  expect([...statuses]).toEqual(["succeeded"]);
  expect((await clients.ask("GET", "/runs")).pagination.total).toBe(clients.accepted.length);

  const tries = marks();
  expect(clients.accepted.flatMap((run) => [...checkMarks(tries, run)])).toEqual([]);
  for (const { id, plan } of clients.accepted) {
    const unfinished = plan.tasks.filter(({ name }) => !tries.get(`${id} ${name}`)?.at(-1)?.ended);
    expect(unfinished, `steps of run ${id} (${plan.flow})`).toEqual([]);
  }
  expect([...servers.api, ...servers.worker].map(({ process }) => process.isAlive)).toEqual(Array(5).fill(true));
});
