import { readdirSync } from "node:fs";
import { join } from "node:path";
import { migratedDatabase } from "@millrace/testing/database";
import { millrace } from "@millrace/testing/millrace";
import { removeFolder, type TestScope, writeFiles } from "@millrace/testing/scratch";
import { until } from "@millrace/testing/until";
import type { YamlCase } from "@millrace/testing/yaml-cases";
import { type CaseResult, inputsOf, makePlace } from "./case.ts";

/** A server fires schedules, drains queues and places steps, while `start` runs its own run and nothing else. */
const ACTS_ON_A_SERVER = /schedule|queue|selector|placement/i;

/** Whether a server that is running already shows all that `engine start flow.yaml` would show of this case. */
export function canRunWarm({ name, sections }: YamlCase): boolean {
  // The command line prints the text that `says` is about, and refuses a faulty file before any run is recorded.
  if (["run", "says", "never-says"].some((section) => section in sections) || name.startsWith("invalid/")) return false;
  // A server has read its home before the case begins.
  return Object.entries(sections).every(([file, text]) => !file.startsWith("home/") && !ACTS_ON_A_SERVER.test(text));
}

interface Run {
  id: string;
  status: string;
  error: string | null;
  endedAt: number | null;
}

/** The status that `millrace start` exits with. `npm run test:slow` holds the command itself to the same cases. */
function exitStatusOf({ status, error }: Run): number {
  if (status === "succeeded") return 0;
  return status === "failed" || status === "rejected" || error !== null ? 1 : 0;
}

/** A `millrace up` whose flows folder is `$WORK`. It has a case's environment, and runs one case at a time. */
class WarmEngine {
  readonly #url: string;
  readonly #root: string;
  readonly #work: string;

  private constructor(url: string, root: string, work: string) {
    this.#url = url;
    this.#root = root;
    this.#work = work;
  }

  static async start(suite: TestScope): Promise<WarmEngine> {
    const { root, work, env } = makePlace(suite, {});
    // It has as many slots as `start`, and a lease that a busy machine cannot miss, as `start` has no deadline.
    const flags = ["--flows-root", work, "--port", "0", "--slots", "1024", "--lease-ms", "600000"];
    const databaseUrl = await migratedDatabase(suite);
    const up = millrace(suite, ["up", ...flags], { cwd: work, env: { ...env, MILLRACE_DATABASE_URL: databaseUrl } });
    await up.says(/the worker is ready/);
    return new WarmEngine(await up.says(/"url":"([^"]+)"/), root, work);
  }

  async #call(procedure: string, request?: RequestInit) {
    const response = await fetch(`${this.#url}/trpc/${procedure}`, request);
    const text = await response.text();
    if (!response.ok) throw new Error(`${procedure} answered ${response.status} ${text}`);
    return JSON.parse(text).result.data;
  }

  #query(procedure: string, id: string) {
    return this.#call(`${procedure}?input=${encodeURIComponent(JSON.stringify({ id }))}`);
  }

  async run(each: YamlCase): Promise<CaseResult> {
    // The folder itself stays, because a worker without its flows folder takes no steps.
    for (const name of readdirSync(this.#work)) removeFolder(join(this.#work, name));
    writeFiles(this.#root, inputsOf(each));
    const { id }: Run = await this.#call("runs.start", {
      method: "POST",
      headers: { "content-type": "application/json" },
      body: JSON.stringify({ flow: "flow", trigger: "cli" }),
    });
    let run: Run | undefined;
    const ended = await until(
      () => `the end of ${JSON.stringify(run)}`,
      async () => {
        run = await this.#query("runs.summary", id);
        return run?.endedAt !== null && run;
      },
      each.seconds * 1000,
    );
    // No check reads this text. It explains a failure.
    const { steps } = await this.#query("runs.get", id);
    const lines = steps.map(({ key, status, error }) => `${key} ${status} ${error?.message ?? ""}`);
    const said = [...lines, `the run ${ended.status} ${ended.error ?? ""}`].join("\n");
    return { work: this.#work, code: exitStatusOf(ended), said };
  }
}

/** Servers that cases take turns on, since starting the command is most of what a short case costs. */
export class WarmEngines {
  readonly #suite: TestScope;
  readonly #free: WarmEngine[] = [];

  constructor(suite: TestScope) {
    this.#suite = suite;
  }

  /** The result's folder is the test's until the test ends. */
  async run(test: TestScope, each: YamlCase): Promise<CaseResult> {
    const engine = this.#free.pop() ?? (await WarmEngine.start(this.#suite));
    const result = await engine.run(each);
    // An engine whose run did not end is never lent again, because that run could write to the next case's folder.
    test.onTestFinished(() => void this.#free.push(engine));
    return result;
  }
}
