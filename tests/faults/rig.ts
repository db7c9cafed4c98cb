import { readFileSync } from "node:fs";
import { join } from "node:path";
import { Cluster, type Server } from "@millrace/testing/cluster";
import { connectTo } from "@millrace/testing/database";
import type { Env } from "@millrace/testing/millrace";
import { isRunning, processesNaming } from "@millrace/testing/processes";
import { proxyDatabase } from "@millrace/testing/proxy";
import { type Answer, Rest } from "@millrace/testing/rest";
import { type Files, scratch, type TestScope, writeFiles } from "@millrace/testing/scratch";
import { until } from "@millrace/testing/until";
import { expect } from "vitest";
import { overlap, readMarks } from "../chaos/marks.ts";
import { chain, kinds, scriptsIn, standardFlows } from "./flows.ts";

/** Short, but long enough for a process that loads its code on a machine with ten others doing so. */
export const LEASE_MS = 8000;
/** For tests in which no lease is to run out. */
export const LONG_LEASE = { MILLRACE_LEASE_MS: "600000" };

/** With so short a lease, an API on a loaded machine may miss its database for a moment. */
class PatientRest extends Rest {
  override send(...request: Parameters<Rest["send"]>): Promise<Answer> {
    return until(`an answer to ${request[1]}`, async () => {
      const answer = await super.send(...request);
      return answer.status !== 503 && answer;
    });
  }
}

export interface Run {
  flow: string;
  id: string;
}

export interface RigOptions {
  flows?: (folder: string) => Files;
  env?: Env;
  databaseUrl?: string;
}

/** A cluster with short leases, and flows whose steps leave marks. */
export class Rig {
  readonly cluster: Cluster;
  readonly folder: string;
  rest = new PatientRest("");
  readonly #test: TestScope;

  private constructor(test: TestScope, cluster: Cluster, folder: string) {
    this.#test = test;
    this.cluster = cluster;
    this.folder = folder;
  }

  static async create(test: TestScope, { flows, env, databaseUrl }: RigOptions = {}) {
    const folder = scratch(test);
    writeFiles(folder, scriptsIn(folder));
    const cluster = await Cluster.create(test, {
      databaseUrl,
      flows: { ...standardFlows(folder), ...flows?.(folder) },
      env: {
        MILLRACE_LEASE_MS: String(LEASE_MS),
        MILLRACE_HEARTBEAT_MS: "500",
        MILLRACE_ABORT_GRACE_MS: "500",
        ...env,
      },
    });
    return new Rig(test, cluster, folder);
  }

  /** With an API and one worker. */
  static async start(test: TestScope, options?: RigOptions) {
    const rig = await Rig.create(test, options);
    const api = await rig.api();
    return { rig, api, worker: await rig.worker() };
  }

  /** The last one to start is the one that `rest` and new workers use. */
  async api(env?: Env, role: "api" | "up" = "api") {
    const api = await this.cluster[role](env);
    this.rest = new PatientRest(api.url);
    return api;
  }

  worker(env?: Env) {
    return this.cluster.worker({ MILLRACE_URL: this.rest.url, ...env });
  }

  /** A way to the database that can be cut, and the setting that makes a process take it. */
  async link() {
    const { proxy, url } = await proxyDatabase(this.#test, this.cluster.databaseUrl);
    return { proxy, env: { MILLRACE_DATABASE_URL: url } };
  }

  async query(statement: string) {
    const sql = connectTo(this.cluster.databaseUrl);
    try {
      return [...(await sql.unsafe(statement))];
    } finally {
      await sql.end();
    }
  }

  /** Kills the worker that runs every `hold`, and ages its lease once its guard has ended those steps. */
  async lose({ process }: Server) {
    const held = this.processes();
    await process.signal("SIGKILL");
    await until("the end of its steps", () => !held.some(({ pid }) => isRunning(pid)));
    const lease = `interval '${LEASE_MS} ms'`;
    // The reaper also waits for a whole lease after the installation's start, so that is aged too.
    await this.query(`update millrace.installation set steady_since = steady_since - ${lease};
      update millrace.workers set heartbeat_at = heartbeat_at - ${lease}, expires_at = expires_at - ${lease}
      where pid = ${process.child.pid}`);
  }

  tries(flow: string, step = "hold") {
    return readMarks(readFileSync(join(this.folder, "marks"), "utf8")).get(`${flow} ${step}`) ?? [];
  }

  /** The processes of one try of `hold`, or of all. */
  processes(flow = "", id = "") {
    return processesNaming(`${this.folder}/hold.sh ${flow}${id && ` ${id} `}`);
  }

  async untilTries(runs: Run[], count: number) {
    for (const { flow } of runs) await until(`try ${count} in ${flow}`, () => this.tries(flow).length >= count);
  }

  /** Starts a run of each flow, and waits until each is in `hold`. */
  async hold(flows: readonly string[] = kinds, holdStep?: object): Promise<Run[]> {
    const runs: Run[] = [];
    for (const flow of flows) runs.push({ flow, id: await this.rest.start(flow, chain(holdStep)) });
    await this.untilTries(runs, 1);
    return runs;
  }

  /** Lets one try of `hold` end, or all from now on. */
  open(id?: string) {
    writeFiles(this.folder, { [id ? `open-${id}` : "open"]: "" });
  }

  async statuses({ id }: Run, step = "hold") {
    return (await this.rest.attempts(id, step)).map(({ status }) => status);
  }

  log({ id }: Run, attempt: number, step = "hold"): Promise<string> {
    return this.rest.get(`/runs/${id}/steps/${step}/attempts/${attempt}/stdout`);
  }

  /** Lets the runs end, and checks that they succeed with these attempts of `hold`, one at a time, and no other repeat. */
  async expectSuccess(runs: Run[], statuses: string[]) {
    this.open();
    for (const run of runs) {
      expect(await this.rest.ended(run.id)).toMatchObject({ state: "succeeded" });
      expect(await this.statuses(run), run.flow).toEqual(statuses);
      const counts = ["before", "hold", "after"].map((step) => this.tries(run.flow, step).length);
      expect(counts, run.flow).toEqual([1, statuses.length, 1]);
      expect(overlap(this.tries(run.flow)), `attempts in ${run.flow} overlap`).toBe(false);
    }
    expect(this.processes()).toEqual([]);
  }
}

export async function metric({ url }: Server, name: string) {
  const text = await (await fetch(`${url}/metrics`)).text();
  return Number(new RegExp(`^${name} (.*)$`, "m").exec(text)?.[1]);
}

export function untilReadiness({ url }: Server, status: 200 | 503) {
  return until(`${status} from ${url}/readyz`, async () => {
    const response = await fetch(`${url}/readyz`);
    const body = await response.json();
    return response.status === status && body;
  });
}
