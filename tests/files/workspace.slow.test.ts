import { renameSync } from "node:fs";
import { scriptFlow } from "@millrace/testing/flows";
import { until } from "@millrace/testing/until";
import { describe, expect, test } from "vitest";
import { backEnds, chain, mark, on, type Site, shareSite, waitFor } from "./support.ts";

// What every back end must do, on workers with separate homes.

describe.for(backEnds)("with the store in %s", (backEnd) => {
  let site: Site;
  shareSite(backEnd, { TOKEN: "s3cret-token" }, (opened) => {
    site = opened;
  });

  test("files follow a run from worker to worker, with their modes, times and links", async () => {
    const look = "ls -lR --time-style=full-iso . | grep -v ^total; cat d/* soft; cksum big";
    const make = `mkdir -p d empty; echo one > d/f; ln d/f d/hard; ln -s d/f soft; echo gone > old; chmod 750 d/f
      head -c 5000000 /dev/urandom > big; touch -d 2001-02-03 d/f d`;
    const flow = site.yaml({
      steps: chain(
        { run: make, ...on("a") },
        { run: `echo two >> d/hard; echo more >> big; rm old; ${look}`, ...on("b") },
        { run: look, ...on("a") },
      ),
    });
    const id = await site.start(flow);
    await site.succeeds(id);
    const toSeconds = (text: string) => text.replace(/\.\d{9}/g, "");
    const [onB, onA] = await Promise.all(["s2", "last"].map(async (step) => toSeconds(await site.printed(id, step))));
    expect(onB).toContain("one\ntwo\none\ntwo\none\ntwo\n");
    expect(onA).toBe(onB);
  });

  test("a spread fan-out loses no file", async () => {
    const parts = Array.from({ length: 24 }, (_, n) => ({
      id: `p${n}`,
      depends: [],
      run: `mkdir -p out; seq 100 > out/${n}`,
      ...on("ab"[n % 2]),
    }));
    const last = { id: "last", depends: parts.map(({ id }) => id), run: "cat out/* | wc -l" };
    expect(await site.printedBy(site.yaml({ placement: "spread", steps: [...parts, last] }))).toMatch(/^\s*2400\n$/);
  });

  test("of two workers that write one path, the later step fails, and a retry finds the first's write", async () => {
    const [begun, first] = [site.newMark(), site.newMark()];
    const steps = [
      { id: "early", depends: [], run: `${waitFor(begun)}; echo early >> log`, ...on("a") },
      {
        id: "late",
        depends: [],
        run: `${mark(begun)}; echo late >> log; ${waitFor(first)}`,
        continue_on: { failure: true },
        ...on("b"),
      },
      { id: "last", depends: ["early", "late"], run: "cat log" },
    ];
    const id = await site.start(site.yaml({ steps }));
    await until("the first write", async () => (await site.step(id, "early")).state === "succeeded");
    site.mark(first);
    expect((await site.ended(id)).state).toBe("failed");
    const [{ error }] = await site.attempts(id, "late");
    expect(error).toMatchObject({
      reason: "files_conflict",
      message: expect.stringMatching(/^log was changed .* workspace\.exclude$/),
    });
    await site.post(`/runs/${id}/retry`);
    await site.succeeds(id);
    expect(await site.printed(id, "last")).toBe("early\nlate\n");
  });

  test("a script flow's files follow it, also those that flow.sh wrote just before it posted a stage", async () => {
    const done = site.newMark();
    const ids = Array.from({ length: 40 }, (_, n) => `p${n}`);
    const steps = [
      ...ids.map((id) => ({ id, name: "part", env: { INPUT: "PLACE/input" } })),
      { id: "last", name: "sum", dependsOn: ids },
    ];
    const [onA, onB] = [site.newMark(), site.newMark()];
    site.write({
      ...scriptFlow("scripted", {
        // Neither worker has the slots for all parts, so both take some.
        part: `touch "$DAG_MARKS/$([ $DAG_SITE = a ] && echo ${onA} || echo ${onB})"; ${waitFor(onA)}; ${waitFor(onB)}
          case $INPUT in "$MILLRACE_WORKSPACE"/*) cp "$INPUT" "$MILLRACE_WORKSPACE/$MAXQ_STEP_ID" ;; *) exit 3 ;; esac`,
        sum: `cat "$MILLRACE_WORKSPACE"/p* | wc -l; ls "$MILLRACE_FLOW_DIR/flow.sh"; ${mark(done)}`,
      }),
      "scripted/stage.json": JSON.stringify({ stage: "only", final: true, steps }),
      "scripted/flow.sh": `#!/bin/sh
[ -z "$MAXQ_FAILED_STAGE" ] || exit 0
seq 3 > "$MILLRACE_WORKSPACE/input"
sed "s|PLACE|$MILLRACE_WORKSPACE|g" stage.json | curl -fsS --data-binary @- "$MAXQ_API/runs/$MAXQ_RUN_ID/steps"
${waitFor(onA)}; ${waitFor(onB)}`,
    });
    expect(await site.printedBy("scripted")).toMatch(/^\s*120\n\/.*\/scripted\/flow.sh\n$/);
  });

  test("a secret in a file is restored, and is not stored", async () => {
    const secrets = [{ name: "KEY", provider: "env", key: "TOKEN" }];
    // The second copy lies across the edge of two chunks.
    const write =
      'echo "key=$KEY" > small; { head -c 2097150 /dev/zero; printf %s "$KEY"; } > large; cksum small large';
    const held = site.newMark();
    const flow = site.yaml({
      secrets,
      steps: chain({ run: write, ...on("a") }, { run: `cksum small large; ${waitFor(held)}`, ...on("b") }),
    });
    const id = await site.start(flow);
    await until("the second step", async () => (await site.step(id, "last")).state === "running");
    const stored = await site.storedFiles(id, "work");
    expect(stored.small.toString()).toBe("key=************\n");
    expect(stored.large.subarray(-14).toString()).toBe("\0\0************");
    site.mark(held);
    await site.succeeds(id);
    expect(await site.printed(id, "last")).toBe(await site.printed(id, "s1"));
  });

  test("a damaged chunk fails the step by name, and is mended by the next run that has its bytes", async () => {
    const [held, text] = [site.newMark(), site.newMark()];
    const flow = site.yaml({
      steps: chain(
        { run: `echo ${text} > f`, ...on("a") },
        { run: waitFor(held), ...on("a") },
        { run: "cat f", ...on("b") },
      ),
    });
    const id = await site.start(flow);
    await until("the first step", async () => (await site.step(id, "s1")).state === "succeeded");
    const [{ name }] = await site.query(
      "select name from millrace.chunks join millrace.chunk_uses using (hash) join millrace.checkpoints on id = checkpoint_id where run_id = $1",
      id,
    );
    await site.overwriteChunk(name, "\x09\0\0\0\x90wrong-one");
    site.mark(held);
    expect((await site.ended(id)).state).toBe("failed");
    expect((await site.attempts(id, "last"))[0].error.message).toMatch(
      new RegExp(`^f cannot be restored: the chunk ${name} in .* is damaged$`),
    );
    expect(await site.printedBy(flow)).toBe(`${text}\n`);
    await site.post(`/runs/${id}/retry`);
    await site.succeeds(id);
  });

  // The tests of faults take Postgres away.
  if (backEnd !== "postgres")
    test("results wait while the store is away", async () => {
      const [begun, held] = [site.newMark(), site.newMark()];
      const flow = site.yaml({
        steps: chain(
          { run: `${mark(begun)}; ${waitFor(held)}; echo ${held} > f`, ...on("a") },
          { run: "cat f", ...on("b") },
        ),
      });
      const id = await site.start(flow);
      await site.untilMarked(begun);
      if (site.s3) site.s3.proxy.refuse();
      else renameSync(site.storeDir, `${site.storeDir}.away`);
      site.mark(held);
      await until("word of the wait", async () =>
        /waits, because the store/.test(JSON.stringify(await site.get(`/runs/${id}/logs`))),
      );
      expect((await site.step(id, "s1")).state).toBe("running");
      if (site.s3) site.s3.proxy.heal();
      else renameSync(`${site.storeDir}.away`, site.storeDir);
      await site.succeeds(id);
      expect([await site.printed(id, "last"), (await site.attempts(id, "s1")).length]).toEqual([`${held}\n`, 1]);
    });

  test("a run outlives its worker, and what the lost attempt wrote is gone", async () => {
    const [begun, held] = [site.newMark(), site.newMark()];
    const doomed = await site.worker("c");
    const steps = chain("seq 3 > rows.txt", `echo 4 >> rows.txt; ${mark(begun)}; ${waitFor(held)}`, "cat rows.txt");
    const id = await site.start(site.yaml({ ...on("c"), steps }));
    await site.untilMarked(begun);
    await site.destroy(doomed);
    site.mark(held);
    await site.worker("d", { MILLRACE_LABELS: "site=c" });
    await site.succeeds(id);
    expect(await site.printed(id, "last")).toBe("1\n2\n3\n4\n");
  });

  test("once the copies have been dropped, no chunk is left", async () => {
    expect((await site.storedChunks()).length).toBeGreaterThan(0);
    await site.sweepUntil("an empty store", async () => (await site.storedChunks()).length === 0);
    expect([await site.storedBytes(), await site.query("select from millrace.chunks")]).toEqual([0, []]);
  });
});
