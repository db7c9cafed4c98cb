import { processesNaming } from "@millrace/testing/processes";
import { writeFiles } from "@millrace/testing/scratch";
import { until } from "@millrace/testing/until";
import { describe, expect, test } from "vitest";
import { type Loop, loops, type Scene, sharedSite } from "./support.ts";

const newScene = sharedSite();

function childIn({ site }: Scene, id: string, state: string) {
  return until(`a child that is ${state}`, async () => (await site.children(id)).find((run) => run.state === state));
}

/** Runs children for the items `a` and `b`, which the step `list` reads from a file. The second child fails. */
async function failOneOfTwo(scene: Scene, loop: Loop) {
  const list = { id: "list", run: `cat ${scene.folder}/items`, output: "ITEMS" };
  scene.writeLoop(loop, { items: "${ITEMS}", atOnce: 1, above: [list], keys: { depends: "list" } });
  writeFiles(scene.folder, { items: '["a", "b"]' });
  scene.set("fail", "work_b");
  const id = await scene.start();
  expect(await scene.site.outcome(id)).toBe("failed");
  expect(scene.begun()).toEqual(["work_a", "work_b"]);
  scene.clear("fail", "work_b");
  return id;
}

describe.concurrent.for(loops)("a %s step", (loop) => {
  test.for([
    { what: "other items", items: ["c", "d"] },
    { what: "one item changed", items: ["a", "c"] },
    { what: "one item less", items: ["a"] },
  ])("that is retried with $what makes all its children anew", async ({ items }, test) => {
    const scene = newScene(test);
    const id = await failOneOfTwo(scene, loop);
    writeFiles(scene.folder, { items: JSON.stringify(items) });

    await scene.site.call("runs.retryStep", { id, key: "list", below: "all" });
    expect(await scene.site.outcome(id)).toBe("succeeded");
    expect(scene.begun().slice(2)).toEqual(items.map((item) => `work_${item}`));
  });

  test("that is retried with items added at the end keeps the child that succeeded", async (test) => {
    const scene = newScene(test);
    const id = await failOneOfTwo(scene, loop);
    writeFiles(scene.folder, { items: JSON.stringify(["a", "b", "c"]) });

    await scene.site.call("runs.retryStep", { id, key: "list", below: "all" });
    expect(await scene.site.outcome(id)).toBe("succeeded");
    expect(scene.begun().slice(2)).toEqual(["work_b", "work_c"]);
  });

  test.for([
    { what: "its run", procedure: "runs.retry" },
    { what: "the step that lists them", procedure: "runs.retryStep" },
  ])("resumes only the unsuccessful child if a retry of $what gives the same items", async ({ procedure }, test) => {
    const scene = newScene(test);
    const { site } = scene;
    const id = await failOneOfTwo(scene, loop);
    const before = await site.children(id);

    await site.call(procedure, { id, key: "list", below: "all" });
    expect(await site.outcome(id)).toBe("succeeded");
    expect(scene.begun().slice(2)).toEqual(["work_b"]);
    expect(await site.children(id)).toMatchObject(before.map((child) => ({ id: child.id, state: "succeeded" })));
  });

  test("makes a child when its turn comes", async (test) => {
    const scene = newScene(test);
    const { site } = scene;
    scene.writeLoop(loop, { items: ["a", "b", "c"], atOnce: 1 });
    scene.set("hold", "work_a");
    const id = await scene.start();
    await scene.untilBegun("work_a");
    expect(await site.children(id)).toHaveLength(1);

    scene.clear("hold", "work_a");
    expect(await site.outcome(id)).toBe("succeeded");
    expect(await site.children(id)).toHaveLength(3);
  });

  test("never runs a child after it was aborted", async (test) => {
    const scene = newScene(test);
    const { site } = scene;
    scene.writeLoop(loop, { items: ["a", "b", "c"], atOnce: 1 });
    scene.set("hold", "work_a");
    const id = await scene.start();
    await scene.untilBegun("work_a");

    // The running child is aborted last, so that the others are still waiting for their turn.
    const aborted = [];
    for (const child of (await site.children(id)).toReversed()) {
      await site.post(`/runs/${child.id}/abort`);
      aborted.push({ run: await site.ended(child.id), attempts: await site.attempts(child.id, "work") });
    }
    await site.ended(id);
    for (const { run, attempts } of aborted) {
      expect(await site.get(`/runs/${run.id}`)).toMatchObject({ state: "aborted", completedAt: run.completedAt });
      expect(await site.attempts(run.id, "work")).toEqual(attempts);
    }
    expect(await site.state(id)).toBe("failed");
  });

  test.for([
    { order: "before", first: "a", last: "b" },
    { order: "after", first: "b", last: "a" },
  ])("counts the new result of a retried child that ends $order its sibling", async ({ first, last }, test) => {
    const scene = newScene(test);
    const { site } = scene;
    scene.writeLoop(loop, { items: ["a", "b"], atOnce: 2 });
    scene.set("fail", "work_a");
    scene.set("hold", "work_b");
    const id = await scene.start();
    const failed = await childIn(scene, id, "failed");
    scene.clear("fail", "work_a");
    scene.set("hold", "work_a");
    await site.post(`/runs/${failed.id}/retry`);
    await scene.untilBegun("work_a", 2);

    scene.clear("hold", `work_${first}`);
    await childIn(scene, id, "succeeded");
    await site.catchUp();
    const meanwhile = await site.get(`/runs/${id}`);
    expect(meanwhile.state, meanwhile.error?.message).toBe("running");
    scene.clear("hold", `work_${last}`);
    expect(await site.outcome(id)).toBe("succeeded");
    expect([scene.starts("work_a"), scene.starts("work_b")]).toEqual([2, 1]);
  });

  test("stops its running children at its timeout_sec, starts no others, and fails", async (test) => {
    const scene = newScene(test);
    const { site } = scene;
    scene.writeLoop(loop, { items: ["a", "b", "c"], atOnce: 2, keys: { timeout_sec: 2 } });
    scene.set("hold", "work_a", "work_b", "work_c");
    const id = await scene.start();

    expect(await site.outcome(id)).toBe("failed");
    expect(scene.starts("work_c")).toBe(0);
    expect(await site.step(id, "each")).toMatchObject({ state: "failed", error: { reason: "timeout" } });
    expect((await site.children(id)).map(({ status }) => status)).toEqual(["failed", "failed"]);
    expect(processesNaming(scene.folder)).toEqual([]);
  });
});

test.concurrent("a foreach keeps no turn that saw an output which has changed since", async (test) => {
  const scene = newScene(test);
  const build = { id: "build", run: `cat ${scene.folder}/version`, output: "VERSION" };
  scene.writeLoop("foreach", { items: ["a", "b"], atOnce: 1, above: [build], keys: { depends: "build" } });
  writeFiles(scene.folder, { version: "1" });
  scene.set("fail", "work_b");
  const { id } = await scene.site.run(scene.flow);
  scene.clear("fail", "work_b");
  writeFiles(scene.folder, { version: "2" });

  await scene.site.call("runs.retryStep", { id, key: "build", below: "all" });
  expect(await scene.site.outcome(id)).toBe("succeeded");
  expect(scene.begun()).toEqual(["work_a", "work_b", "work_a", "work_b"]);
});

test.concurrent.for(["dag.enqueue", "dag.run"])("%s starts a new run after a push back", async (action, test) => {
  const scene = newScene(test);
  const { site } = scene;
  const target = `${scene.flow}_target`;
  scene.writeYaml([{ steps: [scene.step("target")] }], target);
  const signoff = scene.step("signoff", { depends: "send", approval: { prompt: "Go on?", rewind_to: "send" } });
  scene.writeYaml([{ steps: [{ id: "send", action, with: { dag: target } }, signoff] }]);
  const id = await scene.start();
  await site.untilStep(id, "signoff", "waiting");
  await site.post(`/runs/${id}/steps/signoff/push-back`);
  await site.untilStep(id, "signoff", "waiting");
  await site.post(`/runs/${id}/steps/signoff/approve`);
  expect(await site.outcome(id)).toBe("succeeded");

  const runs = action === "dag.run" ? await site.children(id) : (await site.get(`/runs?flowName=${target}`)).runs;
  expect(runs).toHaveLength(2);
  for (const run of runs) expect(await site.outcome(run.id)).toBe("succeeded");
  expect(scene.starts("target")).toBe(2);
});
