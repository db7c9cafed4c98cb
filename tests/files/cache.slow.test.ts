import { readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { scriptFlow } from "@millrace/testing/flows";
import { millrace } from "@millrace/testing/millrace";
import { scratch } from "@millrace/testing/scratch";
import { SuiteScope } from "@millrace/testing/suite-scope";
import { until } from "@millrace/testing/until";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { backEnds, chain, mark, on, Site, shareSite, waitFor } from "./support.ts";

const TOKEN = "s3cret-token";
const secrets = [{ name: "SECRET", provider: "env", key: "TOKEN" }];

interface Ran {
  id: string;
  /** The run whose result the step `work` has, if it did not run. */
  from: string | undefined;
  /** The run's log. */
  log: string;
}

async function run(site: Site, flow: string, body: object = {}): Promise<Ran> {
  const id = await site.start(flow, body);
  await site.succeeds(id);
  const { logs } = await site.get(`/runs/${id}/logs`);
  const log = logs.map(({ message }: { message: string }) => message).join("\n");
  return { id, from: (await site.step(id, "work")).cachedFrom, log };
}

/** Steps around one with the id `work`. */
function around(before: string, work: object, after: string | object = "true"): object[] {
  return [
    { id: "before", run: before },
    { id: "work", depends: "before", ...work },
    { id: "last", depends: "work", ...(typeof after === "string" ? { run: after } : after) },
  ];
}

async function entriesOf(site: Site, flow: string): Promise<number> {
  return (await site.query("select from millrace.cache_entries where flow_id = $1", flow)).length;
}

function untilOnlyCacheIsStored(site: Site): Promise<void> {
  const others =
    "select hash from millrace.chunks except select hash from millrace.chunk_uses where cache_id is not null";
  return site.sweepUntil("only the cache's chunks", async () => (await site.query(others)).length === 0);
}

describe.for(backEnds)("with the store in %s", (backEnd) => {
  let site: Site;
  shareSite(backEnd, { TOKEN }, (opened) => {
    site = opened;
  });

  test("another worker gets a result whose run is gone, with its secrets and with paths of its own", async () => {
    const make = `mkdir -p out/empty; seq 900000 > out/big; echo "$SECRET" > out/key; ln -s "$PWD/out/key" out/link
      echo "cat '$PWD/in'" > out/tool; chmod 555 out/tool; echo "$SECRET:$PWD/out/key"`;
    const check = `test "$SAID" = "$SECRET:$PWD/out/key"; test "$(cat out/link)" = "$SECRET"; test -d out/empty
      test "$(readlink out/link)" = "$PWD/out/key"; seq 900000 | cmp - out/big; echo "$DAG_SITE" > in; out/tool`;
    const write = (worker: string): void => {
      const work = { run: make, output: "SAID", cache: { inputs: "in", outputs: "out" } };
      const steps = around("echo one > in", work, check);
      site.write({ "moves.yaml": JSON.stringify({ dialect: 2, secrets, steps, ...on(worker) }) });
    };
    write("a");
    const first = await run(site, "moves");
    await site.query("delete from millrace.runs where id = $1", first.id);
    await untilOnlyCacheIsStored(site);
    write("b");
    const second = await run(site, "moves");
    expect([second.from, await site.printed(second.id, "last")]).toEqual([first.id, "b\n"]);
    expect(await site.attempts(second.id, "work")).toMatchObject([{ cachedFrom: first.id }]);
    expect(JSON.stringify(await site.query("select * from millrace.cache_entries"))).not.toContain(TOKEN);

    await untilOnlyCacheIsStored(site);
    for (const { name } of await site.query("select name from millrace.chunks")) await site.overwriteChunk(name, "bad");
    const third = await run(site, "moves");
    expect([third.from, third.log]).toEqual([undefined, expect.stringMatching(/cannot be used: the chunk .* damaged/)]);
    expect((await run(site, "moves")).from).toBe(third.id);

    await site.query("update millrace.cache_entries set expires_at = now()");
    await site.sweepUntil("an empty store", async () => (await site.storedChunks()).length === 0);
    expect(await site.storedBytes()).toBe(0);
  });
});

describe("a cached step", () => {
  const suite = new SuiteScope();
  let site: Site;
  beforeAll(async () => {
    site = await Site.open(suite, "postgres", { MILLRACE_MAX_CACHE_BYTES: "1000000" });
    await Promise.all([site.worker("a", { TOKEN }), site.worker("b", { TOKEN })]);
  });
  afterAll(suite.end);

  test("says what has changed", async (context) => {
    const shared = scratch(context, { target: "one", key: "one" });
    const work = {
      run: "cat ${before.stdout}",
      cache: { key: `$(cat ${shared}/key)`, inputs: ["src", "{none,extra}/*.c"] },
    };
    const before = `mkdir src; ln -s ${shared}/target src/link; ln -s .. src/loop; cat ${shared}/said || true`;
    const flow = site.yaml({ params: [{ DAY: "1" }], steps: around(before, work) });
    const after = async (file: string, text: string): Promise<string> => {
      writeFileSync(join(shared, file), text);
      return (await run(site, flow)).log;
    };
    const first = await run(site, flow);
    expect(first.log).toContain("work runs, because the cache has no result of it");
    expect((await run(site, flow)).from).toBe(first.id);
    expect(await after("target", "two")).toContain("because the input src/link has changed");
    expect(await after("key", "two")).toContain("because cache.key has changed");
    expect(await after("said", "two")).toContain("because ${before.stdout} has changed");
    expect((await run(site, flow, { params: { DAY: "2" } })).log).toContain("the variable DAY has changed");
    await site.query("update millrace.cache_entries set created_at = now() - interval '31 days'");
    expect((await run(site, flow, { params: { DAY: "2" } })).log).toContain("its cached result has expired");
  });

  test("prints again what it printed, to its log and to its copies", async () => {
    const work = {
      run: 'echo "out $PWD"; echo err >&2',
      stdout: "copy",
      stderr: { artifact: "errors" },
      cache: { outputs: "copy" },
    };
    const check = 'cat copy ${work.stdout} "$MILLRACE_ARTIFACTS_DIR/errors" | sed "s|$PWD|here|"';
    const flow = site.yaml({ ...on("a"), steps: around("echo earlier > copy", work, check) });
    const [first, second] = [await run(site, flow), await run(site, flow)];
    expect(second.from).toBe(first.id);
    for (const { id } of [first, second])
      expect(await site.printed(id, "last")).toBe("earlier\nout here\nout here\nerr\n");
  });

  test("commits the files of a hit for other workers, and removes what the step removed", async () => {
    const work = { run: "rm d/old; echo new > d/new", cache: { inputs: "d", outputs: "d" }, ...on("a") };
    const flow = site.yaml({ steps: around("mkdir d; touch d/old", work, { run: "ls d", ...on("b") }) });
    const [first, second] = [await run(site, flow), await run(site, flow)];
    expect([second.from, await site.printed(second.id, "last")]).toEqual([first.id, "new\n"]);
  });

  test("runs if its outputs match another step's file", async (context) => {
    const shared = scratch(context, { name: "one", text: "one" });
    const before = `mkdir d; cp ${shared}/text d/$(cat ${shared}/name)`;
    const flow = site.yaml({ steps: around(before, { run: "touch d/own", cache: { outputs: "d" } }, "cat d/*") });
    await run(site, flow);
    writeFileSync(join(shared, "text"), "two");
    const second = await run(site, flow);
    expect(second.log).toContain("was written by something else");
    expect(await site.printed(second.id, "last")).toBe("two");
    writeFileSync(join(shared, "name"), "two");
    expect((await run(site, flow)).log).toContain("was not there when the result was stored");
  });

  test.for<[string, object, string]>([
    ["an output that matches nothing", { run: "true", cache: { outputs: "*.o" } }, "*.o in cache.outputs matches"],
    ["an input that changes", { run: "echo 2 > in", cache: { inputs: "in" } }, "in changed while it ran"],
    ["too many bytes", { run: "seq 900000 > out", cache: { outputs: "out" } }, "MILLRACE_MAX_CACHE_BYTES"],
    ["the run's id in a name", { run: "touch $DAG_RUN_ID.o", cache: { outputs: "*.o" } }, "holds the run's id"],
    ["mark_success", { run: "false", cache: true, continue_on: { failure: true, mark_success: true } }, "work runs"],
  ])("succeeds, and stores nothing, with %s", async ([, work, note]) => {
    const flow = site.yaml({ steps: around("echo 1 > in", work) });
    expect((await run(site, flow)).log).toContain(note);
    expect(await entriesOf(site, flow)).toBe(0);
  });

  test("tests its preconditions first", async () => {
    const name = site.newMark();
    const preconditions = [{ condition: `test ! -e "$DAG_MARKS/${name}"` }];
    const flow = site.yaml({ steps: around("true", { run: "true", preconditions, cache: true }) });
    await run(site, flow);
    site.mark(name);
    expect((await site.step((await run(site, flow)).id, "work")).state).toBe("skipped");
  });

  test("runs the backticks of a 1.x command once, and counts their result", async (context) => {
    const shared = scratch(context, { text: "one" });
    const command = `echo \`echo >> ${shared}/count; cat ${shared}/text\``;
    const flow = site.yaml({ dialect: 1, steps: [{ name: "work", command, cache: true }] });
    const [first, second] = [await run(site, flow), await run(site, flow)];
    writeFileSync(join(shared, "text"), "two");
    const third = await run(site, flow);
    expect([second.from, third.from, await site.printed(third.id, "work")]).toEqual([first.id, undefined, "two\n"]);
    expect(readFileSync(join(shared, "count"), "utf8")).toBe("\n\n\n");
  });

  test("of a build flow leaves a file that is in place alone, and brings back one that is gone", async (context) => {
    const folder = join(scratch(context, { "a [b]/in.txt": "one" }), "a [b]");
    const work = {
      id: "work",
      inputs: [{ name: "source", path: "in.txt" }],
      outputs: [{ name: "made", path: "${NAME}.txt" }],
      env: { TARGET: "${outputs.made}" },
      run: 'cp "${inputs.source}" "$TARGET"',
    };
    const last = { id: "last", depends: "work", run: 'cat "${steps.work.outputs.made}"' };
    const flow = site.yaml({ type: "build", working_dir: folder, params: [{ NAME: "out" }], steps: [work, last] });
    const made = join(folder, "out.txt");
    const first = await run(site, flow);
    const { ctimeMs } = statSync(made);
    expect([(await run(site, flow)).from, statSync(made).ctimeMs]).toEqual([first.id, ctimeMs]);
    rmSync(made);
    const third = await run(site, flow);
    expect([third.from, await site.printed(third.id, "last")]).toEqual([first.id, "one"]);
    writeFileSync(join(folder, "in.txt"), "two");
    expect(await site.printedBy(flow)).toBe("two");
  });

  test("in a loop or a child has a result for each item, and inherits noCache", async () => {
    const count = site.newMark();
    const counted = `echo >> "$DAG_MARKS/${count}"`;
    const turn = {
      id: "turn",
      run: `${counted}; echo \${foreach.item} > \${foreach.item}.o`,
      cache: { outputs: "${foreach.item}.o" },
    };
    const child = {
      name: "child",
      params: [{ DIR: "" }],
      steps: [{ id: "inner", run: `${counted}; echo c > "$DIR/c.o"`, cache: { outputs: "$DIR/c.o" } }],
    };
    const steps = chain(
      { foreach: { items: ["a", "b"], steps: [turn] } },
      { action: "dag.run", with: { dag: "child", params: { DIR: "$MILLRACE_WORKSPACE" } } },
      "cat *.o",
    );
    const flow = site.yaml({ steps }, child);
    for (const _ of [1, 2]) expect(await site.printedBy(flow)).toBe("a\nb\nc\n");
    expect(site.read(count)).toHaveLength(3);
    await site.succeeds(await site.start(flow, { noCache: true }));
    expect([site.read(count).length, await entriesOf(site, "child")]).toEqual([6, 1]);
  });

  test("stores the try that succeeded, and runs when it is retried after that", async () => {
    const name = site.newMark();
    const flaky = `test -e "$DAG_MARKS/${name}" || { ${mark(name)}; exit 1; }`;
    const work = { run: flaky, retry_policy: { limit: 1, interval_sec: 0 }, cache: true };
    const flow = site.yaml({ steps: around("true", work) });
    const [first, second] = [await run(site, flow), await run(site, flow)];
    expect(second.from).toBe(first.id);
    await site.cluster.command(["retry", "-r", second.id, "--step", "work", flow]);
    expect((await site.attempts(second.id, "work")).map(({ cachedFrom }) => cachedFrom)).toEqual([first.id, undefined]);
    expect((await run(site, flow)).from).toBe(second.id);
  });

  test("stores nothing if it is stopped, though it exits with 0", async () => {
    const begun = site.newMark();
    const work = { run: `trap 'exit 0' TERM; ${mark(begun)}; ${waitFor("never")}`, cache: true };
    const flow = site.yaml({ steps: around("true", work) });
    const id = await site.start(flow);
    await site.untilMarked(begun);
    await site.post(`/runs/${id}/abort`);
    await site.ended(id);
    expect(await entriesOf(site, flow)).toBe(0);
  });

  test("stores only the attempt that follows a lost worker's", async () => {
    const [begun, go] = [site.newMark(), site.newMark()];
    const lost = await site.worker("lost", { MILLRACE_LABELS: "site=spare" });
    const work = { run: `${mark(begun)}; ${waitFor(go)}; printenv DAG_SITE > out`, cache: { outputs: "out" } };
    const flow = site.yaml({ ...on("spare"), steps: around("true", work, "cat out") });
    const id = await site.start(flow);
    await site.untilMarked(begun);
    await site.destroy(lost);
    await site.worker("spare");
    await until("a second attempt", async () => (await site.attempts(id, "work")).length === 2);
    site.mark(go);
    await site.succeeds(id);
    const second = await run(site, flow);
    expect([second.from, await site.printed(second.id, "last")]).toEqual([id, "spare\n"]);
    expect(await entriesOf(site, flow)).toBe(1);
  });

  test("of a script flow gets its files and fields", async () => {
    const work = `echo "$WORD" > "$MILLRACE_WORKSPACE/out"; echo "$MAXQ_API"
      jq -n '{fields: {path: (env.MILLRACE_WORKSPACE + "/out")}}' |
        curl -fsS -o /dev/null --data-binary @- "$MAXQ_API/runs/$MAXQ_RUN_ID/steps/work/fields"`;
    const last = 'cat "$MILLRACE_WORKSPACE/out"';
    site.write(scriptFlow("scripted", { work, last }));
    const body = (WORD: string, cache: object = { outputs: ["out"], ttl: "1h" }): object => ({
      input: {
        steps: [
          { id: "work", name: "work", env: { WORD }, cache },
          { id: "last", name: "last", dependsOn: ["work"] },
        ],
      },
    });
    const [first, second] = [await run(site, "scripted", body("one")), await run(site, "scripted", body("one"))];
    expect([second.from, await site.printed(second.id, "last")]).toEqual([first.id, "one\n"]);
    expect((await site.step(second.id, "work")).fields.path).toContain(`${second.id}/work/out`);
    expect(await site.printed(second.id, "work")).toContain("/t/*******/");
    expect((await run(site, "scripted", body("two"))).log).toContain("the variable WORD has changed");
    site.write(scriptFlow("scripted", { work: `${work}\ntrue`, last }));
    expect((await run(site, "scripted", body("two"))).log).toContain("step.sh has changed");
    const refused = await site.run("scripted", body("two", { outputs: "../x" }));
    expect(JSON.stringify(await site.get(`/runs/${refused.id}/logs`))).toContain("leaves the workspace");
  });

  test("shows in a remote command, which can bypass the cache", async () => {
    const flow = site.yaml({ steps: around("true", { run: "true", cache: true }) });
    const { id } = await run(site, flow);
    const remote = { MILLRACE_URL: site.url, MILLRACE_DATABASE_URL: undefined };
    expect((await site.cluster.command(["start", flow], remote)).stderr).toContain(`work cached from run ${id}`);
    expect((await site.cluster.command(["start", "--no-reuse", flow], remote)).stderr).toContain("work succeeded");
  });

  test("gives way, the least recently used first, when the cache is full", async () => {
    const work = { run: "head -c 400000 /dev/urandom > out", cache: { outputs: "out" } };
    const flow = site.yaml({ params: [{ N: "" }], steps: around("true", work) });
    const of = (N: string): Promise<Ran> => run(site, flow, { params: { N } });
    const first = await of("1");
    for (const N of "213") await of(N);
    await site.sweepUntil("two entries", async () => (await entriesOf(site, flow)) === 2);
    expect([(await of("1")).from, (await of("2")).from]).toEqual([first.id, undefined]);
  });
});

test("a full store drops ended runs' workspaces first, and then cached results", async (context) => {
  const site = await Site.open(context, "postgres", { MILLRACE_MAX_STORED_BYTES: "1000000" });
  const worker = await site.worker("a");
  const fill = (bytes: number): string => `head -c ${bytes} /dev/urandom > "$DAG_STEP_NAME"`;
  const flow = site.yaml({ steps: around(fill(400_000), { run: fill(400_000), cache: { outputs: "work" } }) });
  await run(site, flow);
  await site.printedBy(site.yaml({ steps: chain(fill(400_000), "true") }));
  expect(await entriesOf(site, flow)).toBe(1);
  await site.printedBy(site.yaml({ steps: chain(fill(800_000), "true") }));
  expect(await entriesOf(site, flow)).toBe(0);

  const tooLarge = site.yaml({ steps: around("true", { run: fill(1_100_000), cache: { outputs: "work" } }) });
  expect((await run(site, tooLarge)).log).toContain("is not cached, because the store is full");
  const metrics = await (await fetch(`${worker.url}/metrics`)).text();
  expect(metrics).toContain('millrace_cache_lookups_total{result="miss"} 2');
});

test("one-shot commands share the cache of the embedded database", async (context) => {
  const steps = around("true", { run: "echo made > out", cache: { outputs: "out" } }, "cat out");
  const home = scratch(context, { "flow.yaml": JSON.stringify({ dialect: 2, steps }) });
  const command = async (...args: string[]): Promise<string> => {
    const options = { cwd: home, env: { MILLRACE_HOME: home } };
    const { stdout, stderr } = await millrace(context, [...args, "flow.yaml"], options).ended;
    return stdout + stderr;
  };
  await command("start");
  expect(await command("start")).toMatch(/last \| made.*work cached from run .*with 1 cached step /s);
  expect(await command("status")).toMatch(/work +succeeded .* cached from run /);
  expect(await command("start", "--no-cache")).not.toContain("cached");
});
