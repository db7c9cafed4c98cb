import { randomBytes } from "node:crypto";
import { readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { Cluster } from "@millrace/testing/cluster";
import { scriptFlow } from "@millrace/testing/flows";
import type { Env } from "@millrace/testing/millrace";
import { type Answer, Rest } from "@millrace/testing/rest";
import { scratch, type TestScope, writeFiles } from "@millrace/testing/scratch";
import { SuiteScope } from "@millrace/testing/suite-scope";
import { until } from "@millrace/testing/until";
import { afterAll, beforeAll, expect } from "vitest";

type Body = Answer["body"];

export const kinds = ["yaml", "script"] as const;
export type Kind = (typeof kinds)[number];

export const loops = ["parallel", "foreach"] as const;
export type Loop = (typeof loops)[number];

/** The deadline for something that a faulty engine never does. It only turns a hang into a message. */
const PATIENCE_MS = 30_000;

/** No lease runs out on a loaded machine, and a script that ignores SIGTERM lives until its test lets it go. */
const SETTINGS = { MILLRACE_LEASE_MS: "600000", MILLRACE_ABORT_GRACE_MS: "600000" };

/** `work.sh LABEL` leaves marks, and the files beside it say how it behaves. It ends when its folder goes. */
const WORK = `#!/bin/sh
cd "\${0%/*}" || exit 99
[ ! -e "stubborn-$1" ] || trap '' TERM
echo "begin $1" >>marks
while [ -e "hold-$1" ]; do sleep 0.1; done
echo "end $1" >>marks
[ ! -e "fail-$1" ]
`;

function yamlText(...documents: object[]): string {
  return documents.map((document) => JSON.stringify(document)).join("\n---\n");
}

/** A cluster, and a client of its API. */
export class Site extends Rest {
  readonly cluster: Cluster;

  constructor(cluster: Cluster, url: string) {
    super(url);
    this.cluster = cluster;
  }

  /** Starts one process: an API, with or without a worker. */
  static async open(test: TestScope, role: "up" | "api" = "up", env: Env = {}): Promise<Site> {
    const flows = { "probe.yaml": yamlText({ steps: [{ action: "noop" }] }) };
    const cluster = await Cluster.create(test, { flows, env: { ...SETTINGS, ...env } });
    return new Site(cluster, (await cluster[role]()).url);
  }

  /** Calls a tRPC procedure. The body is its result, or its error. */
  async tryCall(procedure: string, input: object): Promise<{ status: number; body: Body }> {
    const response = await fetch(`${this.url}/trpc/${procedure}`, { method: "POST", body: JSON.stringify(input) });
    const { result, error }: Body = await response.json();
    return { status: response.status, body: error ?? result.data };
  }

  async call(procedure: string, input: object): Promise<Body> {
    const { status, body } = await this.tryCall(procedure, input);
    if (status !== 200) throw new Error(`${procedure} answered ${status} ${JSON.stringify(body)}`);
    return body;
  }

  async state(runId: string): Promise<string> {
    return (await this.get(`/runs/${runId}`)).state;
  }

  async outcome(runId: string): Promise<string> {
    return (await this.ended(runId, PATIENCE_MS)).state;
  }

  async children(runId: string): Promise<Body[]> {
    return (await this.get(`/runs/${runId}/children`)).runs;
  }

  async untilStep(runId: string, step: string, state: string): Promise<void> {
    const isThere = async () => (await this.send("GET", `/steps/${step}?runId=${runId}`)).body.state === state;
    await until(`step ${step} to be ${state}`, isThere, PATIENCE_MS);
  }

  /** Runs a new flow to its end. By then, any step that was free to start has had its chance. */
  async catchUp(): Promise<void> {
    expect(await this.outcome(await this.start("probe"))).toBe("succeeded");
  }
}

/** Starts one site for all tests of a file, and returns what gives each test a scene on it. */
export function sharedSite(env: Env = {}): (test: TestScope) => Scene {
  const suite = new SuiteScope();
  let site: Site;
  beforeAll(async () => {
    site = await Site.open(suite, "up", env);
  });
  afterAll(suite.end);
  return (test) => new Scene(test, site);
}

export interface StepSpec {
  id: string;
  depends?: string[];
  /** Only a YAML flow takes other keys. */
  [key: string]: unknown;
}

/** One test's flow, the switches that steer its steps, and the marks that they leave. */
export class Scene {
  readonly flow = `flow_${randomBytes(4).toString("hex")}`;
  readonly site: Site;
  readonly folder: string;

  constructor(test: TestScope, site: Site) {
    this.site = site;
    this.folder = scratch(test, { "work.sh": WORK, marks: "" });
  }

  /** The command that leaves marks under this label. */
  work(label: string): string {
    return `${this.folder}/work.sh ${label}`;
  }

  /** A YAML step whose label is its id. */
  step(id: string, keys: object = {}): object {
    return { id, run: this.work(id), ...keys };
  }

  /** Handlers whose labels are `on_success`, `on_failure`, `on_abort` and `on_exit`. */
  handlers(): object {
    const events = ["success", "failure", "abort", "exit"];
    return Object.fromEntries(events.map((event) => [event, { run: this.work(`on_${event}`) }]));
  }

  writeYaml(documents: object[], flow = this.flow): void {
    writeFiles(this.site.cluster.flowsRoot, { [`${flow}.yaml`]: yamlText(...documents) });
  }

  /** Writes a flow of either kind. A YAML flow gets all handlers, and a script flow has `root` as its `flow.yaml`. */
  write(kind: Kind, steps: StepSpec[], root: object = {}, flow = this.flow): void {
    if (kind === "yaml") {
      const written = steps.map((step) => this.step(step.id, step));
      this.writeYaml([{ handler_on: this.handlers(), steps: written, ...root }], flow);
      return;
    }
    const posted = steps.map(({ id, depends }) => ({ id, name: "work", dependsOn: depends }));
    writeFiles(this.site.cluster.flowsRoot, {
      ...scriptFlow(flow, { work: `exec ${this.work('"$MAXQ_STEP_ID"')}` }),
      [`${flow}/stage.json`]: JSON.stringify({ stage: "only", final: true, steps: posted }),
      [`${flow}/flow.yaml`]: yamlText(root),
      [`${flow}/flow.sh`]: `#!/bin/sh
[ -z "$MAXQ_FAILED_STAGE" ] || exit 0
${this.work("call")} && curl -fsS -o /dev/null --data-binary @stage.json "$MAXQ_API/runs/$MAXQ_RUN_ID/steps"
`,
    });
  }

  /**
   * Writes a flow whose step `each` has a child for each item. A child runs the steps in `chain` one after another,
   * with labels such as `first_a`.
   */
  writeLoop(loop: Loop, { items, atOnce, chain = ["work"], keys, above = [] }: LoopSpec): void {
    const steps = (item: string) =>
      chain.map((id, index) => ({ id, run: this.work(`${id}_${item}`), depends: chain.slice(0, index) }));
    if (loop === "foreach") {
      const foreach = { items, as: "item", max_concurrent: atOnce, steps: steps("${foreach.item}") };
      this.writeYaml([{ steps: [...above, { id: "each", foreach, ...keys }] }]);
      return;
    }
    const each = {
      id: "each",
      action: "dag.run",
      with: { dag: "child", params: { item: "${ITEM}" } },
      parallel: { items, max_concurrent: atOnce },
      ...keys,
    };
    this.writeYaml([
      { steps: [...above, each] },
      { name: "child", params: { item: "" }, steps: steps("${params.item}") },
    ]);
  }

  start(): Promise<string> {
    return this.site.start(this.flow);
  }

  /** Steps with these labels wait (`hold`), exit with 1 (`fail`) or ignore SIGTERM (`stubborn`). */
  set(behaviour: Behaviour, ...labels: string[]): void {
    for (const label of labels) writeFiles(this.folder, { [`${behaviour}-${label}`]: "" });
  }

  clear(behaviour: Behaviour, ...labels: string[]): void {
    for (const label of labels) rmSync(join(this.folder, `${behaviour}-${label}`));
  }

  /** Lines such as `begin a` and `end a`, in the order of the events. */
  marks(): string[] {
    return readFileSync(join(this.folder, "marks"), "utf8").split("\n").filter(Boolean);
  }

  /** The label of each start, in order. */
  begun(): string[] {
    return this.marks().flatMap((line) => /^begin (.*)/.exec(line)?.[1] ?? []);
  }

  starts(label: string): number {
    return this.begun().filter((begun) => begun === label).length;
  }

  async untilBegun(label: string, times = 1): Promise<void> {
    const what = () => `start ${times} of ${label}; the last starts were ${this.begun().slice(-8)}`;
    await until(what, () => this.starts(label) >= times, PATIENCE_MS);
  }
}

type Behaviour = "hold" | "fail" | "stubborn";

interface LoopSpec {
  items: string[] | string;
  atOnce: number;
  chain?: string[];
  /** More keys of the step `each`. */
  keys?: object;
  /** Steps that stand before it in the file. */
  above?: object[];
}
