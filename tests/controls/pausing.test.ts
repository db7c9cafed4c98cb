import { until } from "@millrace/testing/until";
import { describe, expect, test } from "vitest";
import { loops, type Scene, sharedSite } from "./support.ts";

const newScene = sharedSite();

/** Pauses the run while a step with this label is held, and then lets that step finish. */
async function pauseDuring(scene: Scene, id: string, label: string) {
  const { site } = scene;
  await scene.untilBegun(label);
  await site.post(`/runs/${id}/pause`);
  await site.catchUp();
  scene.clear("hold", label);
  await until(`the end of ${label}`, () => scene.marks().includes(`end ${label}`));
  // A new child needs two turns: one for the end of the last child, and one for its own start.
  await site.catchUp();
  await site.catchUp();
  expect(await site.state(id)).toBe("paused");
}

async function resume({ site }: Scene, id: string) {
  await site.post(`/runs/${id}/resume`);
  expect(await site.outcome(id)).toBe("succeeded");
}

describe.concurrent("a paused run", () => {
  test.for(loops)("starts no more children of a %s step", async (loop, test) => {
    const scene = newScene(test);
    scene.writeLoop(loop, { items: ["a", "b", "c"], atOnce: 1 });
    scene.set("hold", "work_a");
    const id = await scene.start();
    await pauseDuring(scene, id, "work_a");
    expect(scene.begun()).toEqual(["work_a"]);

    await resume(scene, id);
    expect(scene.begun()).toEqual(["work_a", "work_b", "work_c"]);
  });

  test.for(loops)("starts no more steps in a running child of a %s step", async (loop, test) => {
    const scene = newScene(test);
    scene.writeLoop(loop, { items: ["a"], atOnce: 1, chain: ["first", "second"] });
    scene.set("hold", "first_a");
    const id = await scene.start();
    await pauseDuring(scene, id, "first_a");
    const [child] = await scene.site.children(id);
    await scene.site.untilStep(child.id, "first", "succeeded");
    expect(scene.begun()).toEqual(["first_a"]);

    await resume(scene, id);
    expect(scene.begun()).toEqual(["first_a", "second_a"]);
  });

  test("starts no more steps in a grandchild", async (test) => {
    const scene = newScene(test);
    const calling = (dag: string) => [{ action: "dag.run", with: { dag } }];
    scene.writeYaml([
      { steps: calling("child") },
      { name: "child", steps: calling("grandchild") },
      { name: "grandchild", steps: [scene.step("first"), scene.step("second", { depends: "first" })] },
    ]);
    scene.set("hold", "first");
    const id = await scene.start();
    await pauseDuring(scene, id, "first");
    expect(scene.begun()).toEqual(["first"]);

    await resume(scene, id);
    expect(scene.begun()).toEqual(["first", "second"]);
  });

  test("starts no more turns of a step that repeats", async (test) => {
    const scene = newScene(test);
    const repeat = { repeat: "while", exit_code: [0], limit: 3 };
    scene.writeYaml([{ steps: [scene.step("turn", { repeat_policy: repeat })] }]);
    scene.set("hold", "turn");
    const id = await scene.start();
    await pauseDuring(scene, id, "turn");
    expect(scene.starts("turn")).toBe(1);

    await resume(scene, id);
    expect(scene.starts("turn")).toBe(3);
  });

  test("can be stopped with its paused child, whose handlers run", async (test) => {
    const scene = newScene(test);
    const { site } = scene;
    const steps = [scene.step("first"), scene.step("second", { depends: "first" })];
    scene.writeYaml([
      { steps: [{ action: "dag.run", with: { dag: "child" } }] },
      { name: "child", handler_on: scene.handlers(), steps },
    ]);
    scene.set("hold", "first");
    const id = await scene.start();
    await pauseDuring(scene, id, "first");

    await site.post(`/runs/${id}/abort`);
    expect(await site.outcome(id)).toBe("aborted");
    expect(scene.begun()).toEqual(["first", "on_abort", "on_exit"]);
  });
});

describe.concurrent("a pause is refused", () => {
  async function expectRefusal({ site }: Scene, id: string) {
    expect(await site.send("POST", `/runs/${id}/pause`)).toMatchObject({ status: 400, body: { code: "RUN_STATE" } });
  }

  test.for([
    { what: "a stop", route: "abort", state: "aborted" },
    { what: "a rejection", route: "steps/signoff/reject", state: "rejected" },
  ])("while $what waits for a step to end, and the exit handler runs", async ({ route, state }, test) => {
    const scene = newScene(test);
    const { site } = scene;
    scene.write("yaml", [{ id: "slow" }, { id: "signoff", approval: { prompt: "Go on?" } }]);
    scene.set("hold", "slow");
    scene.set("stubborn", "slow");
    const id = await scene.start();
    await Promise.all([scene.untilBegun("slow"), site.untilStep(id, "signoff", "waiting")]);
    await site.post(`/runs/${id}/${route}`);
    await expectRefusal(scene, id);

    scene.clear("hold", "slow");
    expect(await site.outcome(id)).toBe(state);
    expect(scene.begun().slice(2)).toEqual(["on_abort", "on_exit"]);
  });

  test("while the abort handler of a stopped run is running, and the exit handler runs", async (test) => {
    const scene = newScene(test);
    const { site } = scene;
    scene.write("yaml", [{ id: "slow" }]);
    scene.set("hold", "slow", "on_abort");
    const id = await scene.start();
    await scene.untilBegun("slow");
    await site.post(`/runs/${id}/abort`);
    await scene.untilBegun("on_abort");
    await expectRefusal(scene, id);

    scene.clear("hold", "on_abort");
    expect(await site.outcome(id)).toBe("aborted");
    expect(scene.begun()).toEqual(["slow", "on_abort", "on_exit"]);
  });

  test("while the script of a stopped run is still running", async (test) => {
    const scene = newScene(test);
    scene.write("script", [{ id: "slow" }]);
    scene.set("hold", "slow");
    scene.set("stubborn", "slow");
    const id = await scene.start();
    await scene.untilBegun("slow");
    await scene.site.post(`/runs/${id}/abort`);
    await expectRefusal(scene, id);
    expect(await scene.site.state(id)).toBe("aborted");
  });
});
