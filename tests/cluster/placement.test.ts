import { readFileSync } from "node:fs";
import { join } from "node:path";
import { Cluster } from "@millrace/testing/cluster";
import { Rest } from "@millrace/testing/rest";
import { scratch, writeFiles } from "@millrace/testing/scratch";
import { SuiteScope } from "@millrace/testing/suite-scope";
import { afterAll, beforeAll, describe, expect, test } from "vitest";

const suite = new SuiteScope();
let cluster: Cluster;
let rest: Rest;

beforeAll(async () => {
  cluster = await Cluster.create(suite, { env: { MILLRACE_SLOTS: "1" } });
  const [api] = await Promise.all([cluster.api(), cluster.worker({ MILLRACE_LABELS: "site=a", DAG_SITE: "a" })]);
  rest = new Rest(api.url);
});
afterAll(suite.end);

const add = (name: string, ...documents: object[]) =>
  writeFiles(cluster.flowsRoot, { [`${name}.yaml`]: documents.map((each) => JSON.stringify(each)).join("\n---\n") });
const outputs = async (id: string) => (await rest.get(`/runs/${id}/outputs`)).outputs;

describe("one worker with one slot", () => {
  test("finishes ten levels of child runs", async () => {
    const level = (n: number) => ({
      name: `level${n}`,
      steps: [
        { call: `level${n + 1}`, output: "BELOW" },
        { command: `echo ${n} \${BELOW.outputs.PATH_TAKEN}`, output: "PATH_TAKEN" },
      ],
    });
    add("deep", ...Array.from({ length: 10 }, (_, n) => level(n)), {
      name: "level10",
      steps: [{ command: "echo bottom", output: "PATH_TAKEN" }],
    });
    expect((await outputs((await rest.run("deep")).id)).pathTaken).toBe("0 1 2 3 4 5 6 7 8 9 bottom");
  });

  test("finishes 100 parallel children, with their results in order", async () => {
    const items = Array.from({ length: 100 }, (_, n) => String(n));
    add(
      "wide",
      { steps: [{ call: "one", parallel: { items, maxConcurrent: 100 }, output: "ALL" }] },
      { name: "one", steps: [{ command: "echo $1", output: "N" }] },
    );
    const all = JSON.parse((await outputs((await rest.run("wide")).id)).all);
    expect(all.outputs).toEqual(items.map((N) => ({ N })));
  });

  test("stops a flow that calls itself at the stated depth", async () => {
    add("endless", { steps: [{ call: "endless" }] });
    const run = await rest.run("endless");
    expect(run.error.message).toMatch(/32.*MILLRACE_MAX_CHILD_DEPTH/);
  });
});

describe("with a second worker", () => {
  beforeAll(() => cluster.worker({ MILLRACE_LABELS: "site=b", DAG_SITE: "b" }));

  test("a run and its children stay on one", async (context) => {
    const out = join(scratch(context), "out");
    const mark = `echo $DAG_SITE >> ${out}`;
    add(
      "together",
      { steps: [[...Array(8).fill(mark), { call: "kid", parallel: [1, 2, 3, 4] }]] },
      { name: "kid", steps: [mark] },
    );
    await rest.run("together");
    expect(readFileSync(out, "utf8")).toMatch(/^(a\n){12}$|^(b\n){12}$/);
  });

  test("spread steps use both", async (context) => {
    const folder = scratch(context);
    // Each waits for the other, which one slot could never do.
    const meet = {
      script: `touch ${folder}/$DAG_SITE\nuntil [ -e ${folder}/a -a -e ${folder}/b ]; do [ -d ${folder} ]; sleep 0.05; done`,
    };
    add("spread", { placement: "spread", steps: [[meet, meet]] });
    expect((await rest.run("spread")).state).toBe("succeeded");
  });

  test("outputs and logs follow a run to a worker with other labels", async () => {
    add("moving", {
      steps: [
        { id: "first", workerSelector: { site: "a" }, command: 'echo "from $DAG_SITE"', output: "SAID" },
        {
          workerSelector: { site: "b" },
          command: 'echo "$SAID, $(cat ${first.stdout}), on $DAG_SITE"',
          output: "HEARD",
        },
      ],
    });
    expect((await outputs((await rest.run("moving")).id)).heard).toBe("from a, from a, on b");
  });
});
