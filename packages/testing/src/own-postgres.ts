import { chownSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { ensureServer, findServer } from "@millrace/embedded";
import { type Layout, layOut, urlOf } from "@millrace/embedded/layout";
import { scratch, type TestScope } from "./scratch.ts";
import { until } from "./until.ts";

/** A Postgres that one test has to itself, and so may stop. */
export class OwnPostgres {
  readonly url: string;
  readonly #layout: Layout;
  #settings: string[] = [];

  private constructor(folder: string) {
    this.#layout = layOut(folder);
    this.url = urlOf(this.#layout);
  }

  static async create(test: TestScope): Promise<OwnPostgres> {
    const postgres = new OwnPostgres(scratch(test));
    test.onTestFinished(() => postgres.stop("crash"));
    await postgres.start();
    return postgres;
  }

  start(): Promise<void> {
    return ensureServer(this.#layout, this.#settings);
  }

  get socketFolder(): string {
    return this.#layout.sockets;
  }

  /** Restarts it with more settings, and with these files in its data folder. `url` does not follow a change of port. */
  async reconfigure(settings: string[], files: Record<string, string> = {}): Promise<void> {
    await this.stop("shutdown");
    const { uid, gid } = statSync(this.#layout.data);
    for (const [name, text] of Object.entries(files)) {
      const path = join(this.#layout.data, name);
      writeFileSync(path, text, { mode: 0o600 });
      chownSync(path, uid, gid);
    }
    this.#settings = settings;
    await this.start();
  }

  /** After a crash, the next start has to recover from the write-ahead log. */
  async stop(how: "shutdown" | "crash"): Promise<void> {
    const server = findServer(this.#layout);
    if (server) process.kill(server.pid, how === "crash" ? "SIGQUIT" : "SIGINT");
    await until("the end of Postgres", () => !findServer(this.#layout));
  }
}
