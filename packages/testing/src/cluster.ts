import { join } from "node:path";
import { migratedDatabase } from "./database.ts";
import { type Ended, type Env, millrace, type Running } from "./millrace.ts";
import { type Files, scratch, type TestScope } from "./scratch.ts";

export interface Server {
  process: Running;
  /** The API's address, or a worker's for health and metrics. */
  url: string;
}

export interface ClusterOptions {
  /** Written to a new flows folder. */
  flows?: Files;
  /** For every process. */
  env?: Env;
  /** A new one that is migrated already, unless it is given. */
  databaseUrl?: string;
}

/** Real API and worker processes on one database, which end with the test. */
export class Cluster {
  readonly home: string;
  readonly flowsRoot: string;
  readonly databaseUrl: string;
  readonly env: Env;
  readonly #test: TestScope;

  private constructor(test: TestScope, databaseUrl: string, { flows = {}, env }: ClusterOptions) {
    this.#test = test;
    this.home = scratch(test);
    this.flowsRoot = env?.MILLRACE_FLOWS_ROOT ?? scratch(test, flows);
    this.databaseUrl = databaseUrl;
    this.env = {
      MILLRACE_HOME: this.home,
      MILLRACE_FLOWS_ROOT: this.flowsRoot,
      MILLRACE_DATABASE_URL: databaseUrl,
      MILLRACE_PORT: "0",
      ...env,
    };
  }

  static async create(test: TestScope, options: ClusterOptions = {}): Promise<Cluster> {
    return new Cluster(test, options.databaseUrl ?? (await migratedDatabase(test)), options);
  }

  async #serve(role: string, lastWords: RegExp, env: Env): Promise<Server> {
    const process = millrace(this.#test, [role], { env: { ...this.env, ...env } });
    await process.says(lastWords);
    return { process, url: await process.says(/"url":"([^"]+)"/) };
  }

  api(env: Env = {}): Promise<Server> {
    return this.#serve("api", /the API is listening/, env);
  }

  /** With local folders of its own, as on another host. */
  worker(env: Env = {}): Promise<Server> {
    const local = scratch(this.#test);
    return this.#serve("worker", /the worker is ready/, {
      MILLRACE_LOG_DIR: join(local, "logs"),
      MILLRACE_DATA_DIR: join(local, "data"),
      ...env,
    });
  }

  up(env: Env = {}): Promise<Server> {
    return this.#serve("up", /the worker is ready/, env);
  }

  /** Runs a command to its end, on the cluster's database. */
  command(args: string[], env: Env = {}): Promise<Ended> {
    return millrace(this.#test, args, { env: { ...this.env, ...env }, cwd: this.flowsRoot }).ended;
  }
}
