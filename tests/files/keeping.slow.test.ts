import { existsSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { scriptFlow } from "@millrace/testing/flows";
import { scratch } from "@millrace/testing/scratch";
import { until } from "@millrace/testing/until";
import { describe, expect, test } from "vitest";
import { chain, mark, on, Site, waitFor } from "./support.ts";

// How long files last, and what happens to those that are not copied.

const untilState = (site: Site, id: string, state: string) =>
  until(`a run that is ${state}`, async () => (await site.get(`/runs/${id}`)).state === state);
const approve = (site: Site, id: string, step: string) => site.post(`/runs/${id}/steps/${step}/approve`);
const folderState = async (site: Site, id: string) =>
  (await site.query("select state from millrace.folders where run_id = $1", id))[0]?.state;
const warningsOf = async (site: Site, id: string) => (await site.get(`/runs/${id}`)).warnings ?? [];

describe.concurrent("a stored workspace", () => {
  test("outlasts a graceful restart of the workers while the run waits for an approval", async (context) => {
    const site = await Site.open(context);
    const first = await site.worker("a");
    const id = await site.start(
      site.yaml({ steps: chain({ run: "echo built > app", approval: { prompt: "Deploy?" } }, "cat app") }),
    );
    await untilState(site, id, "waiting");
    await first.process.signal("SIGTERM");
    await site.worker("b");
    await approve(site, id, "s1");
    await site.succeeds(id);
    expect([await site.printed(id, "last"), await warningsOf(site, id)]).toEqual(["built\n", []]);
  });

  test.for(["SIGKILL", "SIGTERM", "SIGSTOP"] as const)(
    "is rolled back on the very worker whose attempt a %s cut short",
    async (signal, context) => {
      const site = await Site.open(context);
      // A frozen worker has to find its own lease run out, so that one cannot be aged.
      const worker = await site.worker("a", signal === "SIGSTOP" ? { MILLRACE_LEASE_MS: "8000" } : {});
      const steps = chain(
        "echo 1 > rows; echo x > doomed",
        `echo 2 >> rows; rm doomed; mkdir left; ${mark("begun")}; ${waitFor("go")}`,
        "cat rows; ls",
      );
      const id = await site.start(site.yaml({ steps }));
      await site.untilMarked("begun");
      if (signal === "SIGSTOP") {
        worker.process.child.kill(signal);
        await until("the loss", async () => (await site.attempts(id, "s2"))[0].status === "lost");
        worker.process.child.kill("SIGCONT");
      } else {
        await worker.process.signal(signal);
        await site.worker("a", {}, worker.dataDir);
        await site.giveUp(worker);
      }
      site.mark("go");
      await site.succeeds(id);
      expect([await site.printed(id, "last"), (await site.attempts(id, "s2")).length]).toEqual([
        "1\n2\nleft\nrows\n",
        2,
      ]);
    },
  );

  test("is dropped a day after a success and a week after a failure, and artifacts go with their run", async (context) => {
    const site = await Site.open(context);
    const worker = await site.worker("a");
    const flow = site.yaml({
      hist_retention_days: 30,
      params: { code: 0 },
      steps: [{ run: 'echo $$ > f; echo "$DAG_RUN_ID" > "$MILLRACE_ARTIFACTS_DIR/a"; exit $code' }],
    });
    const [good, bad, fresh] = [
      await site.run(flow),
      await site.run(flow, { params: { code: 1 } }),
      await site.run(flow),
    ];
    const states = async () =>
      (
        await site.query(
          "select state from millrace.folders where area = 'work' order by (select created_at from millrace.runs where id = run_id)",
        )
      )
        .map(({ state }) => state)
        .join(" ");
    const age = (days: number) =>
      site.query(
        `update millrace.runs set ended_at = ended_at - interval '${days} days', created_at = created_at - interval '${days} days' where id in ($1, $2)`,
        good.id,
        bad.id,
      );
    await age(6);
    await site.sweepUntil("a dropped success", async () => (await states()) === "dropped stored stored");
    await age(2);
    await site.sweepUntil(
      "a dropped failure",
      async () => (await states()) === "dropped dropped stored" && (await site.storedChunks()).length === 4,
    );
    expect(String((await site.storedFiles(good.id, "artifacts")).a)).toBe(`${good.id}\n`);
    expect(existsSync(join(worker.dataDir, "runs", good.id, "work", "f"))).toBe(true);
    await age(30);
    await site.sweepUntil("the removal of the runs", async () => (await site.storedChunks()).length === 2);
    expect(Object.keys(await site.storedFiles(fresh.id, "work"))).toEqual(["f"]);
  });

  test("that has been dropped is taken from the worker that still has it; without that worker a retry is refused", async (context) => {
    const site = await Site.open(context, "postgres", { MILLRACE_KEEP_WORKSPACE_AFTER_FAILURE_MS: "0" });
    const holder = await site.worker("a");
    const mended = '[ -e "$DAG_MARKS/mended" ]';
    const flow = site.yaml({ placement: "spread", steps: chain("echo kept > f", `${mended}; cat f`) });
    const alone = site.yaml({ steps: chain(`ls; touch left; ${mended}`) });
    const ids = [(await site.run(flow)).id, (await site.run(flow)).id, (await site.run(alone)).id];
    await site.sweepUntil(
      "the drop",
      async () => (await site.storedChunks()).length === 0 && (await folderState(site, ids[2])) === "dropped",
    );
    await site.worker("b");
    site.mark("mended");
    await site.post(`/runs/${ids[0]}/retry`);
    await site.succeeds(ids[0]);
    expect(await site.printed(ids[0], "last")).toBe("kept\n");

    await holder.process.signal("SIGTERM");
    const refusal = await site.send("POST", `/runs/${ids[1]}/retry`, {});
    expect([refusal.status, JSON.stringify(refusal.body)]).toEqual([
      409,
      expect.stringMatching(/workspace is gone.*worker a.*FILES_GONE|FILES_GONE.*workspace is gone.*worker a/),
    ]);
    expect((await site.get(`/runs/${ids[1]}`)).state).toBe("failed");
    // This one keeps no step, and so needs no files.
    await site.post(`/runs/${ids[2]}/retry`);
    await site.succeeds(ids[2]);
    expect(await site.printed(ids[2], "last")).toBe("");
  });

  test("that is gone is made again by all of a loop's turns, if a retry keeps no step", async (context) => {
    const site = await Site.open(context, "postgres", { MILLRACE_KEEP_WORKSPACE_AFTER_FAILURE_MS: "0" });
    const holder = await site.worker("a");
    const turn = { run: '[ "${foreach.item} $DAG_SITE" != "y a" ]; echo $DAG_SITE > ${foreach.item}' };
    const { id } = await site.run(
      site.yaml({ steps: chain({ foreach: { items: ["x", "y"], steps: [turn] } }, "cat x y") }),
    );
    await site.sweepUntil("the drop", async () => (await folderState(site, id)) === "dropped");
    await Promise.all([holder.process.signal("SIGTERM"), site.worker("b")]);
    await site.post(`/runs/${id}/retry`);
    await site.succeeds(id);
    expect(await site.printed(id, "last")).toBe("b\nb\n");
  });

  test("merges on two workers whose disks were cloned from one", async (context) => {
    const site = await Site.open(context);
    await Promise.all(["a", "b"].map((name) => site.worker(name, {}, scratch(context, { "runs/.disk": "cloned" }))));
    const steps = [
      { id: "early", depends: [], run: `${waitFor("begun")}; echo early > one`, ...on("a") },
      { id: "gate", depends: ["early"], run: mark("go"), ...on("a") },
      { id: "late", depends: [], run: `${mark("begun")}; ${waitFor("go")}; echo late > two`, ...on("b") },
      { id: "last", depends: ["late"], run: "cat one two", ...on("b") },
    ];
    expect(await site.printedBy(site.yaml({ steps }))).toBe("early\nlate\n");
  });

  test("gives way when the store is full: ended runs first, successes before failures, and then the run itself", async (context) => {
    const site = await Site.open(context, "postgres", { MILLRACE_MAX_STORED_BYTES: "3500000" });
    await site.worker("a");
    const flow = site.yaml({
      params: { size: 1_000_000, code: 0 },
      steps: [{ run: "head -c $size /dev/urandom > f; exit $code" }],
    });
    const ids: string[] = [];
    const statesAfter = async (params: object) => {
      ids.push((await site.run(flow, { params })).id);
      return (await Promise.all(ids.map((id) => folderState(site, id)))).join(" ");
    };
    for (const code of [1, 0, 0]) await statesAfter({ code });
    expect(await statesAfter({})).toBe("stored dropped stored stored");
    expect(await statesAfter({ size: 2_000_000 })).toBe("stored dropped dropped dropped stored");
    expect(await site.storedBytes()).toBeLessThan(3_500_000);
    expect(await statesAfter({ size: 4_000_000 })).toBe("dropped dropped dropped dropped dropped local");
    expect(await site.get(`/runs/${ids[5]}`)).toMatchObject({
      state: "succeeded",
      warnings: [expect.stringContaining("MILLRACE_MAX_STORED_BYTES")],
    });
  });

  test("with a secret that has changed fails the step that needs it", async (context) => {
    const site = await Site.open(context);
    await Promise.all([site.worker("a", { TOKEN: "first-secret" }), site.worker("b", { TOKEN: "other-secret" })]);
    const secrets = [{ name: "KEY", provider: "env", key: "TOKEN" }];
    const { state, id } = await site.run(
      site.yaml({ secrets, ...on("a"), steps: chain('echo "$KEY" > f', { run: "cat f", ...on("b") }) }),
    );
    expect([state, (await site.attempts(id, "last"))[0].error.message]).toEqual([
      "failed",
      expect.stringMatching(/^f cannot be restored, because a secret in it has changed/),
    ]);
  });

  test("with a secret that was wrong can be retried on its worker once that is mended", async (context) => {
    const site = await Site.open(context);
    const first = await site.worker("a", { TOKEN: "wrong-secret" });
    const secrets = [{ name: "KEY", provider: "env", key: "TOKEN" }];
    const { id } = await site.run(site.yaml({ secrets, steps: chain('echo "$KEY" >> .netrc; grep -q right .netrc') }));
    await first.process.signal("SIGTERM");
    await site.worker("a", { TOKEN: "right" }, first.dataDir);
    await site.post(`/runs/${id}/retry`);
    await site.succeeds(id);
    expect(String((await site.storedFiles(id, "work"))[".netrc"])).toBe("************\n*****\n");
  });

  test("does not hold up a stop while the store is away", async (context) => {
    const site = await Site.open(context, "folder");
    await Promise.all([site.worker("a"), site.worker("b")]);
    const reader = await site.start(
      site.yaml({
        steps: chain(
          { run: "echo 1 > f", ...on("a") },
          { run: waitFor("go"), ...on("a") },
          { run: "cat f", ...on("b") },
        ),
      }),
    );
    const writer = await site.start(site.yaml({ steps: chain(`${waitFor("go")}; echo 2 > f`) }));
    site.write(scriptFlow("scripted", { last: `${waitFor("go")}; echo 3 > "$MILLRACE_WORKSPACE/f"` }));
    const scripted = await site.start("scripted", { input: { steps: [{ id: "last", name: "last" }] } });
    await until("the first step", async () => (await site.step(reader, "s1")).state === "succeeded");
    renameSync(site.storeDir, `${site.storeDir}.away`);
    site.mark("go");
    for (const id of [reader, writer, scripted]) {
      await until("word of the wait", async () =>
        /waits, because the store/.test(JSON.stringify(await site.get(`/runs/${id}/logs`))),
      );
      await site.post(`/runs/${id}/abort`);
      expect((await site.ended(id)).state).toBe("aborted");
    }
    for (const id of [writer, scripted]) {
      const attempt = await until("the attempt's end", async () =>
        (await site.attempts(id, "last")).find(({ completedAt }) => completedAt),
      );
      expect(attempt).toMatchObject({ status: "aborted", error: { reason: "files_failed" } });
    }
  });
});

describe.concurrent("a workspace that is too large", () => {
  const SMALL = { MILLRACE_MAX_WORKSPACE_BYTES: "1000" };
  const grow = "head -c 2000 /dev/zero > big";

  test("keeps even a spread run on its worker, with a warning, and its artifacts are still stored", async (context) => {
    const site = await Site.open(context, "postgres", { ...SMALL, MILLRACE_SLOTS: "2" });
    await Promise.all([site.worker("a"), site.worker("b")]);
    const parts = Array.from({ length: 12 }, (_, n) => ({
      id: `p${n}`,
      depends: ["grow"],
      run: `[ -e big ]; echo $DAG_SITE > p${n}`,
    }));
    const last = {
      id: "last",
      depends: parts.map(({ id }) => id),
      run: "sort -u p* first | wc -l",
      stdout: { artifact: "sites" },
    };
    const id = await site.start(
      site.yaml({
        placement: "spread",
        steps: [{ id: "grow", run: `${grow}; echo $DAG_SITE > first` }, ...parts, last],
      }),
    );
    await site.succeeds(id);
    expect(String((await site.storedFiles(id, "artifacts")).sites).trim()).toBe("1");
    expect(await warningsOf(site, id)).toEqual([
      expect.stringMatching(
        /^Its workspace is only on worker [ab], because it has 2002 bytes.*MILLRACE_MAX_WORKSPACE_BYTES/,
      ),
    ]);
    expect((await site.query("select from millrace.attempts")).length).toBe(14);
  });

  test("takes over a step that wrote on another worker meanwhile", async (context) => {
    const site = await Site.open(context, "postgres", { ...SMALL, MILLRACE_SLOTS: "1" });
    await Promise.all([site.worker("a"), site.worker("b")]);
    const steps = [
      { id: "grow", depends: [], run: `${waitFor("begun")}; ${grow}` },
      { id: "beside", depends: [], run: `${mark("begun")}; ${waitFor("go")}; echo once >> small` },
      { id: "last", depends: ["grow", "beside"], run: "ls; cat small" },
    ];
    const id = await site.start(site.yaml({ placement: "spread", steps }));
    await until("the limit", async () => (await folderState(site, id)) === "local");
    site.mark("go");
    await site.succeeds(id);
    expect(await site.printed(id, "last")).toBe("big\nsmall\nonce\n");
  });

  test("draws the parent to the child that filled it, fails a step that cannot go there, and is stored again once it shrinks", async (context) => {
    const site = await Site.open(context, "postgres", SMALL);
    await Promise.all([site.worker("a"), site.worker("b")]);
    const call = { action: "dag.run", with: { dag: "kid", params: { dir: "${MILLRACE_WORKSPACE}" } } };
    const kid = { name: "kid", ...on("b"), params: { dir: "" }, steps: [{ run: `cd "$dir"; ${grow}` }] };
    const shrinks = chain({ run: "echo small > f", ...on("a") }, call, "rm big; echo $DAG_SITE >> f", {
      run: "cat f",
      ...on("a"),
    });
    expect(await site.printedBy(site.yaml({ placement: "spread", steps: shrinks }, kid))).toBe("small\nb\n");

    const { id, state } = await site.run(
      site.yaml({ steps: chain({ run: grow, ...on("b") }, { run: "ls", ...on("a") }) }),
    );
    const { error } = (await site.attempts(id, "last")).at(-1);
    expect([state, error]).toEqual([
      "failed",
      { reason: "files_lost", message: expect.stringMatching(/only on worker b, .* cannot run on that worker$/) },
    ]);
  });

  test.for(["comes back", "is gone", "has lost them", "has an older disk"])(
    "goes on only with its files, when its worker %s",
    async (fate, context) => {
      const site = await Site.open(context, "postgres", SMALL);
      const holder = await site.worker("a");
      const steps = chain({ run: grow, approval: { prompt: "Go on?" } }, "ls");
      const id = await site.start(site.yaml({ steps, handler_on: { failure: { run: mark("told") } } }));
      await untilState(site, id, "waiting");
      await site.worker("b");
      if (fate === "is gone") await site.destroy(holder);
      else if (fate === "comes back") await holder.process.signal("SIGTERM");
      else if (fate === "has lost them") rmSync(join(holder.dataDir, "runs", id, "work"), { recursive: true });
      else writeFileSync(join(holder.dataDir, "runs", id, "work.version"), "0");
      await approve(site, id, "s1");
      if (fate === "comes back") {
        await site.worker("a", {}, holder.dataDir);
        await site.succeeds(id);
        return expect(await site.printed(id, "last")).toBe("big\n");
      }
      expect((await site.ended(id)).state).toBe("failed");
      const why =
        fate === "is gone"
          ? /only on worker a, because it has 2000 bytes.*that worker is gone$/
          : /has been removed from/;
      expect((await site.attempts(id, "last")).at(-1).error).toEqual({
        reason: "files_lost",
        message: expect.stringMatching(why),
      });
      await site.untilMarked("told");
      await site.send("POST", `/runs/${id}/retry`, {});
      expect((await site.ended(id)).state).toBe("failed");
    },
  );
});

describe.concurrent("a run with files that are not copied", () => {
  test.for(["workspace", "working_dir"])(
    "(%s) goes back to its worker after a restart, and says when it has to move",
    async (key, context) => {
      const site = await Site.open(context);
      const home = await site.worker("a");
      const root = key === "workspace" ? { workspace: false } : { working_dir: scratch(context) };
      const asks = { run: "echo $DAG_SITE", approval: { prompt: "Go on?" } };
      const flow = site.yaml({ ...root, steps: chain(asks, asks, "echo $DAG_SITE") });
      const ids = await Promise.all([1, 2, 3, 4, 5, 6].map(() => site.start(flow)));
      for (const id of ids) await untilState(site, id, "waiting");
      await Promise.all([site.worker("b"), home.process.signal("SIGTERM")]);
      const again = await site.worker("a", {}, home.dataDir);
      for (const id of ids) await approve(site, id, "s1");
      for (const id of ids) {
        await until("the second question", async () => (await site.step(id, "s2")).state === "waiting");
        expect([await site.printed(id, "s2"), await warningsOf(site, id)]).toEqual(["a\n", []]);
      }
      await again.process.signal("SIGTERM");
      await approve(site, ids[0], "s2");
      await site.succeeds(ids[0]);
      expect(await warningsOf(site, ids[0])).toEqual([expect.stringMatching(/^It moved from worker a to b/)]);
      expect((await site.cluster.command(["status", flow, "-r", ids[0]])).stdout).toContain(
        "It moved from worker a to b",
      );
    },
  );
});
