import { setTimeout as delay } from "node:timers/promises";
import { EmbeddedDatabase } from "@millrace/embedded";
import { Cluster, type Server } from "@millrace/testing/cluster";
import { connectTo } from "@millrace/testing/database";
import type { Env } from "@millrace/testing/millrace";
import { Rest } from "@millrace/testing/rest";
import { scratch, type TestScope, writeFiles } from "@millrace/testing/scratch";
import type { Sql } from "postgres";
import { secondsOf } from "./figures.ts";

/** An API on a Postgres of its own, whose commits are synchronous. Workers are added to it. */
export class Rig {
  readonly cluster: Cluster;
  readonly api: Server;
  readonly rest: Rest;
  readonly sql: Sql;

  private constructor(cluster: Cluster, api: Server, sql: Sql) {
    this.cluster = cluster;
    this.api = api;
    this.rest = new Rest(api.url);
    this.sql = sql;
  }

  static async create(scope: TestScope, env: Env = {}, folder: string = scratch(scope)): Promise<Rig> {
    const database = await EmbeddedDatabase.join(folder);
    scope.onTestFinished(() => database.leave());
    const cluster = await Cluster.create(scope, { databaseUrl: database.url, env: { MILLRACE_SLOTS: "8", ...env } });
    const sql = connectTo(database.url);
    scope.onTestFinished(() => sql.end());
    return new Rig(cluster, await cluster.api(), sql);
  }

  addFlow(name: string, flow: object): void {
    writeFiles(this.cluster.flowsRoot, { [`${name}.yaml`]: JSON.stringify(flow) });
  }

  async #untilEnded(id: string): Promise<void> {
    const began = performance.now();
    let run = await this.rest.get(`/runs/${id}`);
    while (!run.completedAt) {
      // Asking more often would take the steps' processor time, and less often would add over 2%.
      await delay(Math.max(10, (performance.now() - began) / 50));
      run = await this.rest.get(`/runs/${id}`);
    }
    if (run.state !== "succeeded") throw new Error(`a run did not succeed: ${JSON.stringify(run)}`);
  }

  /** Seconds from the first trigger until the API shows every run as ended. It throws unless that many steps succeeded. */
  async time(flows: string[], steps: number, body: object = {}): Promise<number> {
    let ids: string[] = [];
    const seconds = await secondsOf(async () => {
      ids = await Promise.all(flows.map((flow) => this.rest.start(flow, body)));
      for (const id of ids) await this.#untilEnded(id);
    });
    const [row] = await this.sql`select count(*)::int from millrace.steps join millrace.attempts on step_id = steps.id
      where role = 'step' and attempts.status = 'succeeded' and steps.run_id = any(${ids}::uuid[]
        || array(select id from millrace.runs where parent_id = any(${ids}::uuid[])))`;
    if (row?.count !== steps) throw new Error(`${row?.count} steps of ${flows[0]} succeeded, and not ${steps}`);
    return seconds;
  }
}

/** Steps that start no process. */
export function idleFlow(shape: "chain" | "graph", steps: number, more: object = {}): object {
  return { type: shape, ...more, steps: Array.from({ length: steps }, () => ({ action: "noop" })) };
}
