import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { scriptFlow } from "@millrace/testing/flows";
import { scratch } from "@millrace/testing/scratch";
import { SuiteScope } from "@millrace/testing/suite-scope";
import { needDocker } from "@millrace/testing/tools";
import { until } from "@millrace/testing/until";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { chain, mark, on, Site, type Worker, waitFor } from "./support.ts";

// Whatever shares a folder on one worker shares it on all.

const suite = new SuiteScope();
let site: Site;
let a: Worker;
beforeAll(async () => {
  site = await Site.open(suite, "postgres", { TOKEN: "s3cret-token" });
  [a] = await Promise.all([site.worker("a"), site.worker("b")]);
  await site.worker("twin", {}, a.dataDir);
});
afterAll(suite.end);

describe.concurrent("on another worker", () => {
  test("a path in an output, and the target of a link, point at the same file", async () => {
    const steps = chain(
      { run: 'echo one > f; ln -s "$PWD/f" link; echo "--in=$PWD/f"', output: "FLAG", ...on("a") },
      { run: 'f=${FLAG#--in=}; echo two >> "$f"; echo three >> link; cat f', ...on("b") },
    );
    expect(await site.printedBy(site.yaml({ steps }))).toBe("one\ntwo\nthree\n");
  });

  test("a 1.x flow has a workspace too", async () => {
    const steps = [
      { name: "make", command: 'echo made > "$MILLRACE_WORKSPACE/f"', workerSelector: { site: "a" } },
      { name: "last", command: 'cat "$MILLRACE_WORKSPACE/f"', workerSelector: { site: "b" } },
    ];
    site.write({ "older.yaml": JSON.stringify({ steps }) });
    expect(await site.printedBy("older")).toBe("made\n");
  });

  test("children read and write the parent's workspace through a path that they were handed", async () => {
    const call = {
      action: "dag.run",
      with: { dag: "kid", params: { dir: "${MILLRACE_WORKSPACE}", n: "${ITEM}" } },
      parallel: { items: [1, 2, 3] },
    };
    const flow = site.yaml(
      { ...on("a"), steps: chain("echo given > in", call, "cat out-*") },
      {
        name: "kid",
        ...on("b"),
        params: { dir: "", n: "" },
        steps: [{ run: 'echo "$(cat "$dir/in") $n $DAG_SITE" > "$dir/out-$n"' }],
      },
    );
    expect(await site.printedBy(flow)).toBe("given 1 b\ngiven 2 b\ngiven 3 b\n");
  });

  test("a child reads its parent's files through a variable of the parent's, and a secret of its own is restored there", async () => {
    const flow = site.yaml(
      {
        ...on("a"),
        env: { DATA: "${MILLRACE_WORKSPACE}/data" },
        steps: chain("echo given > data", { action: "dag.run", with: { dag: "kid" } }, "tr a-z A-Z < data"),
      },
      {
        name: "kid",
        ...on("b"),
        secrets: [{ name: "KEY", provider: "env", key: "TOKEN" }],
        steps: [{ run: 'echo "$KEY" >> "$DATA"' }],
      },
    );
    const id = await site.start(flow);
    await site.succeeds(id);
    expect(await site.printed(id, "last")).toBe("GIVEN\nS3CRET-TOKEN\n");
    expect(String((await site.storedFiles(id, "work")).data)).toBe("given\n************\n");
  });

  test("a child's secret stays out of an artifact that the parent copies from the child's file", async () => {
    const call = { action: "dag.run", with: { dag: "kid", params: { dir: "${MILLRACE_WORKSPACE}" } } };
    const secrets = [{ name: "KEY", provider: "env", key: "TOKEN" }];
    const flow = site.yaml(
      { ...on("a"), steps: chain(call, 'cp report "$MILLRACE_ARTIFACTS_DIR"') },
      { name: "kid", ...on("b"), secrets, params: { dir: "" }, steps: [{ run: 'echo "$KEY" > "$dir/report"' }] },
    );
    const id = await site.start(flow);
    await site.succeeds(id);
    expect(await site.get(`/runs/${id}/artifacts/report`)).toBe("************\n");
  });

  test("what a step's background process writes is kept", async () => {
    const [go, done] = [site.newMark(), site.newMark()];
    const steps = chain(
      { run: `echo 0 > log; (${waitFor(go)}; echo late >> log; ${mark(done)}) >/dev/null 2>&1 &`, ...on("a") },
      { run: `${mark(go)}; ${waitFor(done)}; echo 1 > other`, ...on("b") },
      { run: "cat log other", ...on("a") },
    );
    expect(await site.printedBy(site.yaml({ steps }))).toBe("0\nlate\n1\n");
  });

  test("a parent reads a file in its child's workspace", async () => {
    const flow = site.yaml(
      {
        ...on("a"),
        steps: chain({ action: "dag.run", with: { dag: "kid" }, output: "KID" }, 'cat "${KID.outputs.PLACE}"'),
      },
      { name: "kid", ...on("b"), steps: [{ run: 'echo inner > f; echo "$PWD/f"', output: "PLACE" }] },
    );
    expect(await site.printedBy(flow)).toBe("inner\n");
  });

  test("a run that was enqueued with a path finds the file, although its sender has ended", async () => {
    const done = site.newMark();
    const read = `cat "$file" > "$DAG_MARKS/${done}.part"; mv "$DAG_MARKS/${done}.part" "$DAG_MARKS/${done}"`;
    const receiver = site.yaml({ ...on("b"), params: { file: "" }, steps: [{ run: read }] });
    const send = { action: "dag.enqueue", with: { dag: receiver, params: { file: "${MILLRACE_WORKSPACE}/f" } } };
    await site.printedBy(site.yaml({ ...on("a"), steps: chain("echo sent > f", send) }));
    await site.untilMarked(done);
    expect(site.read(done)).toBe("sent\n");
  });

  test("a loop's turns share the run's workspace and artifacts", async () => {
    const turn = [
      { id: "one", run: "cat in > out-${foreach.item}", ...on("b") },
      { id: "two", depends: "one", run: 'cp out-${foreach.item} "$DAG_RUN_ARTIFACTS_DIR"', ...on("a") },
    ];
    const steps = chain(
      { run: "echo given > in", ...on("a") },
      { foreach: { items: ["x", "y"], steps: turn } },
      { run: 'cat "$DAG_RUN_ARTIFACTS_DIR"/*', ...on("b") },
    );
    expect(await site.printedBy(site.yaml({ steps }))).toBe("given\ngiven\n");
  });

  test("a retry keeps the children that succeeded, although their paths begin differently there", async (context) => {
    const own = await Site.open(context);
    const call = {
      action: "dag.run",
      with: { dag: "kid", params: { dir: "${MILLRACE_WORKSPACE}", n: "${ITEM}" } },
      parallel: { items: [1, 2] },
    };
    const flow = own.yaml(
      { steps: chain(call, "cat ran-*") },
      {
        name: "kid",
        params: { dir: "", n: "" },
        steps: [{ run: 'echo "$n $DAG_SITE" >> "$dir/ran-$n"; [ "$n $DAG_SITE" != "2 a" ]' }],
      },
    );
    const first = await own.worker("a");
    const { id } = await own.run(flow);
    await first.process.signal("SIGTERM");
    await own.worker("b");
    await own.post(`/runs/${id}/retry`);
    await own.succeeds(id);
    expect(await own.printed(id, "last")).toBe("1 a\n2 a\n2 b\n");
  });

  test("a script finds a path that another posted as a field", async () => {
    const steps = [
      { id: "post", name: "post" },
      ...Array.from({ length: 40 }, (_, n) => ({ id: `read${n}`, name: "read", dependsOn: ["post"] })),
    ];
    const [onA, onB] = [site.newMark(), site.newMark()];
    site.write({
      ...scriptFlow("fields", {
        post: `echo posted > "$MILLRACE_WORKSPACE/f"
          curl -fsS --data '{"fields": {"file": "'"$MILLRACE_WORKSPACE"'/f"}}' "$MAXQ_API/runs/$MAXQ_RUN_ID/steps/$MAXQ_STEP_ID/fields"`,
        read: `touch "$DAG_MARKS/$([ $DAG_SITE = b ] && echo ${onB} || echo ${onA})"; ${waitFor(onA)}; ${waitFor(onB)}
          curl -fsS "$MAXQ_API/runs/$MAXQ_RUN_ID/fields?stepId=post" | grep -F "\\"$MILLRACE_WORKSPACE/f\\""`,
      }),
      "fields/stage.json": JSON.stringify({ stage: "only", final: true, steps }),
      "fields/flow.sh":
        '#!/bin/sh\n[ -n "$MAXQ_FAILED_STAGE" ] || curl -fsS --data-binary @stage.json "$MAXQ_API/runs/$MAXQ_RUN_ID/steps"',
    });
    await site.succeeds(await site.start("fields"));
  });

  test("a handler finds what a failed step and a stopped one wrote", async () => {
    const begun = site.newMark();
    const steps = [
      { id: "fails", depends: [], run: "echo failed > one; false", ...on("a") },
      { id: "stopped", depends: [], run: `echo stopped > two; ${mark(begun)}; ${waitFor("never")}`, ...on("a") },
    ];
    const done = site.newMark();
    const id = await site.start(
      site.yaml({ ...on("b"), steps, handler_on: { exit: { run: `cat one two > "$DAG_MARKS/${done}"` } } }),
    );
    await site.untilMarked(begun);
    await until("the failure", async () => (await site.step(id, "fails")).state === "failed");
    await site.post(`/runs/${id}/abort`);
    await site.ended(id);
    expect(site.read(done)).toBe("failed\nstopped\n");
  });

  test("a .env that a step writes to the workspace is no more loaded than on one worker", async () => {
    const steps = chain({ run: "echo LATE=yes > .env", ...on("a") }, { run: 'echo "[$LATE]"; cat .env', ...on("b") });
    expect(await site.printedBy(site.yaml({ steps }))).toBe("[]\nLATE=yes\n");
  });

  test("what is excluded stays behind, and may be written by both", async () => {
    const steps = chain(
      { run: "echo a > x.tmp; echo a > kept", ...on("a") },
      { run: "ls; echo b > x.tmp", ...on("b") },
    );
    expect(await site.printedBy(site.yaml({ workspace: { exclude: ["*.tmp"] }, steps }))).toBe("kept\n");
  });

  test("a container finds the workspace, and what it writes there follows the run", async (context) => {
    needDocker(context);
    const container = { image: "standin/busybox" };
    const steps = chain(
      { run: "echo host > f", ...on("a") },
      { run: `sh -c 'echo own >> "$MILLRACE_WORKSPACE/f"'`, container, ...on("b") },
      { run: "sh -c 'echo bound >> /work/f'", container: { ...container, volumes: [".:/work"] }, ...on("a") },
      { run: "cat f", ...on("b") },
    );
    expect(await site.printedBy(site.yaml({ steps }))).toBe("host\nown\nbound\n");
  });

  test("artifacts lie where artifacts.dir says, and are stored as well", async (context) => {
    const dir = scratch(context);
    const steps = chain(
      { run: "echo one", stdout: { artifact: "day.txt" }, ...on("a") },
      { run: 'echo two >> "$DAG_RUN_ARTIFACTS_DIR/day.txt"', ...on("b") },
      { run: 'echo three >> "$DAG_RUN_ARTIFACTS_DIR/day.txt"', ...on("a") },
    );
    const flow = site.yaml({ env: { BASE: dir }, artifacts: { dir: "${BASE}/kept" }, steps });
    const id = await site.start(flow);
    await site.succeeds(id);
    expect(readFileSync(join(dir, "kept", flow, id, "day.txt"), "utf8")).toBe("one\ntwo\nthree\n");
    expect(String((await site.storedFiles(id, "artifacts"))["day.txt"])).toBe("one\ntwo\nthree\n");
  });
});

describe.concurrent("two workers with one home", () => {
  test("do not undo each other's running steps", async () => {
    const [written, joined] = [site.newMark(), site.newMark()];
    const steps = [
      { id: "long", depends: [], run: `echo long > one; ${mark(written)}; ${waitFor(joined)}`, ...on("a") },
      { id: "gate", depends: [], run: `${waitFor(written)}; echo gate > two`, ...on("b") },
      { id: "joins", depends: ["gate"], run: `echo joins >> two; ${mark(joined)}`, ...on("twin") },
      { id: "last", depends: ["long", "joins"], run: "cat one two", ...on("twin") },
    ];
    expect(await site.printedBy(site.yaml({ steps }))).toBe("long\ngate\njoins\n");
  });

  test("share a workspace that is not copied, which no other worker has", async () => {
    const steps = chain({ run: "echo a > f", ...on("a") }, { run: "cat f", ...on("twin") }, { run: "ls", ...on("b") });
    const id = await site.start(site.yaml({ workspace: false, steps }));
    await site.succeeds(id);
    expect([await site.printed(id, "s2"), await site.printed(id, "last"), await site.storedFiles(id, "work")]).toEqual([
      "a\n",
      "",
      {},
    ]);
    expect(readdirSync(join(a.dataDir, "runs", id, "work"))).toEqual(["f"]);
  });
});
