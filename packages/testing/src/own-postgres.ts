import { ensureServer, findServer } from "@millrace/embedded";
import { type Layout, layOut, urlOf } from "@millrace/embedded/layout";
import { scratch, type TestScope } from "./scratch.ts";
import { until } from "./until.ts";

/** A Postgres that one test has to itself, and so may stop. */
export class OwnPostgres {
  readonly url: string;
  readonly #layout: Layout;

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
    return ensureServer(this.#layout);
  }

  /** After a crash, the next start has to recover from the write-ahead log. */
  async stop(how: "shutdown" | "crash"): Promise<void> {
    const server = findServer(this.#layout);
    if (server) process.kill(server.pid, how === "crash" ? "SIGQUIT" : "SIGINT");
    await until("the end of Postgres", () => !findServer(this.#layout));
  }
}
