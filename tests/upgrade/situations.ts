import { writeFiles } from "@millrace/testing/scratch";
import { until } from "@millrace/testing/until";
import { expect } from "vitest";
import { type Kind, kinds, loops, type Scene, type Site } from "../controls/support.ts";

/** A state in which the release leaves a run, and how the run is taken from there to its success. */
export interface Situation {
  name: string;
  /** The run's state when the release stops. */
  state: string;
  /** Makes the run on the release, and returns its id. */
  prepare(scene: Scene): Promise<string>;
  /** It is prepared after the release's worker has gone. */
  isLate?: boolean;
  /** A lease or a timer of the run may run out at any moment, so only its ended steps must read the same. */
  isMoving?: boolean;
  /** Lets the run go on, through the new build's API. */
  goOn?(scene: Scene, site: Site, id: string): unknown;
  /** How often the steps with these labels have started in the end. */
  starts: Record<string, number>;
  /** Checks more, once the run has succeeded. */
  verify?(scene: Scene, site: Site, id: string): unknown;
}

const CHAIN = [{ id: "a" }, { id: "b", depends: ["a"] }, { id: "c", depends: ["b"] }];
const APPROVAL = [{ id: "a" }, { id: "b", depends: ["a"], approval: { prompt: "Go on?" } }, ...CHAIN.slice(2)];
/** The limit is never reached, so the run waits for a retry however long the release takes to stop. */
const RETRY = { limit: 1000, interval_sec: 4 };

async function startAndHold(scene: Scene, label: string): Promise<string> {
  scene.set("hold", label);
  const id = await scene.start();
  await scene.untilBegun(label);
  return id;
}

async function runToFailure(scene: Scene, label: string): Promise<string> {
  scene.set("fail", label);
  const { id } = await scene.site.run(scene.flow);
  scene.clear("fail", label);
  return id;
}

async function startAndAsk(scene: Scene): Promise<string> {
  scene.write("yaml", APPROVAL);
  const id = await scene.start();
  await scene.site.untilStep(id, "b", "waiting");
  return id;
}

async function approve(site: Site, id: string): Promise<void> {
  await site.untilStep(id, "b", "waiting");
  await site.post(`/runs/${id}/steps/b/approve`);
}

const retry: Situation["goOn"] = (_, site, id) => site.post(`/runs/${id}/retry`);

function ofKind(kind: Kind): Situation[] {
  const starts = (b: number) => ({ a: 1, b, c: 1, on_success: kind === "yaml" ? 1 : 0 });
  const onChain = (prepare: Situation["prepare"]) => (scene: Scene) => {
    scene.write(kind, CHAIN);
    return prepare(scene);
  };
  return [
    {
      name: `a succeeded ${kind} run`,
      state: "succeeded",
      prepare: onChain(async ({ site, flow }) => (await site.run(flow, { runId: "chosen", metadata: { n: 1 } })).id),
      starts: starts(1),
    },
    {
      name: `a failed ${kind} run`,
      state: "failed",
      prepare: onChain((scene) => runToFailure(scene, "b")),
      goOn: retry,
      starts: starts(2),
    },
    {
      name: `a failed step of a ${kind} run`,
      state: "failed",
      prepare: onChain((scene) => runToFailure(scene, "b")),
      goOn: (_, site, id) => site.post(`/runs/${id}/steps/b/retry`),
      starts: starts(2),
    },
    {
      name: `an aborted ${kind} run`,
      state: "aborted",
      prepare: onChain(async (scene) => {
        const { site } = scene;
        const id = await startAndHold(scene, "b");
        await site.post(`/runs/${id}/abort`);
        await site.ended(id);
        await until("the end of its attempt", async () => (await site.attempts(id, "b"))[0].completedAt);
        scene.clear("hold", "b");
        return id;
      }),
      goOn: retry,
      starts: starts(2),
    },
    {
      name: `a paused ${kind} run`,
      state: "paused",
      prepare: onChain(async (scene) => {
        const id = await startAndHold(scene, "a");
        await scene.site.post(`/runs/${id}/pause`);
        scene.clear("hold", "a");
        await scene.site.untilStep(id, "a", "succeeded");
        return id;
      }),
      goOn: (scene, site, id) => {
        expect(scene.starts("b")).toBe(0);
        return site.post(`/runs/${id}/resume`);
      },
      starts: starts(1),
    },
    {
      name: `a running ${kind} run`,
      state: "running",
      isMoving: true,
      prepare: onChain((scene) => startAndHold(scene, "b")),
      goOn: (scene) => scene.clear("hold", "b"),
      starts: starts(2),
    },
    {
      name: `a ${kind} run that no worker has taken`,
      state: "queued",
      isLate: true,
      prepare: onChain((scene) => scene.start()),
      starts: starts(1),
    },
    {
      name: `a ${kind} run that waits in a full queue`,
      state: "queued",
      async prepare(scene) {
        const queue = { queue: scene.flow, max_active_runs: 1 };
        scene.write(kind, CHAIN, queue);
        scene.writeYaml([{ steps: [scene.step("ahead")], ...queue }], `${scene.flow}_ahead`);
        scene.set("hold", "ahead");
        await scene.site.start(`${scene.flow}_ahead`);
        await scene.untilBegun("ahead");
        return scene.start();
      },
      async goOn(scene) {
        await scene.untilBegun("ahead", 2);
        expect(scene.begun()).toEqual(["ahead", "ahead"]);
        scene.clear("hold", "ahead");
      },
      starts: starts(1),
    },
  ];
}

const withChildren: Situation[] = loops.flatMap((loop): Situation[] => {
  const onLoop = (prepare: Situation["prepare"]) => (scene: Scene) => {
    scene.writeLoop(loop, { items: ["a", "b", "c", "d"], atOnce: 1 });
    return prepare(scene);
  };
  const starts = { work_a: 1, work_b: 2, work_c: 1, work_d: 1 };
  const verify: Situation["verify"] = async (_, site, id) =>
    expect((await site.children(id)).map(({ state }) => state)).toEqual(Array(4).fill("succeeded"));
  return [
    {
      name: `a ${loop} step with children that are still due`,
      state: "running",
      isMoving: true,
      prepare: onLoop((scene) => startAndHold(scene, "work_b")),
      async goOn(scene) {
        await scene.untilBegun("work_b", 2);
        expect(scene.starts("work_c")).toBe(0);
        scene.clear("hold", "work_b");
      },
      starts,
      verify,
    },
    {
      name: `a ${loop} step with a failed child`,
      state: "failed",
      prepare: onLoop((scene) => runToFailure(scene, "work_b")),
      goOn: retry,
      starts,
      verify,
    },
  ];
});

const others: Situation[] = [
  {
    name: "a run that waits for an approval",
    state: "waiting",
    prepare: startAndAsk,
    goOn: (_, site, id) => approve(site, id),
    starts: { a: 1, b: 1, c: 1, on_success: 1 },
  },
  {
    name: "a rejected run",
    state: "rejected",
    async prepare(scene) {
      const id = await startAndAsk(scene);
      await scene.site.post(`/runs/${id}/steps/b/reject`);
      return (await scene.site.ended(id)).id;
    },
    async goOn(_, site, id) {
      await site.post(`/runs/${id}/retry`);
      await approve(site, id);
    },
    starts: { a: 1, b: 2, c: 1, on_success: 1 },
  },
  ...(["step", "run"] as const).map(
    (what): Situation => ({
      name: `a ${what} that waits for its next retry`,
      state: "running",
      isMoving: true,
      async prepare(scene) {
        const steps = CHAIN.map((step) => (what === "step" ? { ...step, retry_policy: RETRY } : step));
        scene.write("yaml", steps, what === "run" ? { retry_policy: RETRY } : {});
        scene.set("fail", "b");
        const id = await scene.start();
        await scene.site.untilStep(id, "b", what === "step" ? "delayed" : "failed");
        return id;
      },
      goOn: (scene) => scene.clear("fail", "b"),
      starts: { a: 1, c: 1, on_success: 1, on_failure: 0 },
    }),
  ),
  {
    name: "a run that is in its success handler",
    state: "running",
    isMoving: true,
    prepare(scene) {
      scene.write("yaml", CHAIN);
      return startAndHold(scene, "on_success");
    },
    goOn: (scene) => scene.clear("hold", "on_success"),
    starts: { a: 1, b: 1, c: 1, on_success: 2, on_exit: 1 },
  },
  {
    name: "a run that is in its flow.sh",
    state: "running",
    isMoving: true,
    prepare(scene) {
      scene.write("script", CHAIN);
      return startAndHold(scene, "call");
    },
    goOn: (scene) => scene.clear("hold", "call"),
    starts: { call: 2, a: 1, b: 1, c: 1 },
  },
  {
    name: "a run whose flow.sh failed while its next call was waiting",
    state: "failed",
    async prepare(scene) {
      const { site, flow } = scene;
      const post = (stage: string, final: boolean) =>
        `curl -fsS "$MAXQ_API/runs/$MAXQ_RUN_ID/steps" -d '${JSON.stringify({ stage, final, steps: [{ id: stage, name: "work" }] })}'`;
      scene.write("script", []);
      writeFiles(site.cluster.flowsRoot, {
        [`${flow}/flow.sh`]: `#!/bin/sh
if [ -n "$MAXQ_COMPLETED_STAGE" ]; then ${post("b", true)}; else ${post("a", false)} && ${scene.work("call")}; fi
`,
      });
      scene.set("fail", "call");
      const id = await startAndHold(scene, "call");
      await site.untilStep(id, "a", "succeeded");
      scene.clear("hold", "call");
      await site.ended(id);
      scene.clear("fail", "call");
      return id;
    },
    goOn: retry,
    starts: { call: 2, a: 1, b: 1 },
  },
  {
    name: "a run whose name is the key of a file that never ran",
    state: "succeeded",
    async prepare(scene) {
      const other = `a_${scene.flow}`;
      scene.write("yaml", CHAIN, { name: other });
      scene.write("yaml", CHAIN, { name: `${other}_named` }, other);
      return (await scene.site.run(scene.flow)).id;
    },
    starts: { a: 1 },
    async verify({ flow }, site, id) {
      await site.get("/flows");
      expect((await site.get(`/runs?flowName=a_${flow}`)).runs).toEqual([]);
      expect((await site.get(`/runs?flowName=${flow}`)).runs).toMatchObject([{ id }]);
    },
  },
  {
    name: "a failed run with a name key, an output and an eval parameter",
    state: "failed",
    async prepare(scene) {
      const steps = [
        { id: "a", run: `cat ${scene.folder}/word`, output: "WORD" },
        scene.step("b", { depends: "a" }),
        { id: "c", depends: "b", run: scene.work("${WORD}_${params.word}") },
      ];
      const params = [{ name: "word", eval: `$(cat ${scene.folder}/word)` }];
      scene.writeYaml([{ name: `${scene.flow}_named`, params, steps }]);
      writeFiles(scene.folder, { word: "old" });
      const id = await runToFailure(scene, "b");
      writeFiles(scene.folder, { word: "new" });
      return id;
    },
    goOn: retry,
    starts: { b: 2, old_old: 1 },
  },
];

export const situations: Situation[] = [...kinds.flatMap(ofKind), ...withChildren, ...others];
