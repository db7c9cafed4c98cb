import { writeFiles } from "@millrace/testing/scratch";
import { until } from "@millrace/testing/until";
import { describe, expect, test } from "vitest";
import { type Kind, kinds, type Scene, sharedSite } from "./support.ts";

const newScene = sharedSite();

const SIGNOFF = { id: "signoff", approval: { prompt: "Go on?" } };

function retryStep({ site }: Scene, id: string, key: string, below = "none") {
  return site.call("runs.retryStep", { id, key, below });
}

async function expectFullRetryToSucceed(scene: Scene, kind: Kind, id: string) {
  expect(scene.starts("on_success")).toBe(0);
  await scene.site.post(`/runs/${id}/retry`);
  expect(await scene.site.outcome(id)).toBe("succeeded");
  expect(scene.starts("on_success")).toBe(kind === "yaml" ? 1 : 0);
}

describe.concurrent("a retry of one step", () => {
  test.for([
    { kind: "yaml", below: "none", state: "aborted" },
    { kind: "yaml", below: "unfinished", state: "aborted" },
    { kind: "script", below: "none", state: "failed" },
    { kind: "script", below: "unfinished", state: "failed" },
  ] as const)("leaves a stopped $kind run $state, with $below below it", async ({ kind, below, state }, test) => {
    const scene = newScene(test);
    const { site } = scene;
    scene.write(kind, [{ id: "a" }, { id: "b" }, { id: "after_a", depends: ["a"] }, { id: "after_b", depends: ["b"] }]);
    scene.set("hold", "a", "b");
    const id = await scene.start();
    await Promise.all([scene.untilBegun("a"), scene.untilBegun("b")]);
    await site.post(`/runs/${id}/abort`);
    expect(await site.outcome(id)).toBe("aborted");
    scene.clear("hold", "a", "b");

    await retryStep(scene, id, "a", below);
    expect(await site.outcome(id)).toBe(state);
    expect((await site.step(id, "a")).state).toBe("succeeded");
    expect(["b", "after_a", "after_b"].map((label) => scene.starts(label))).toEqual([1, below === "none" ? 0 : 1, 0]);

    await expectFullRetryToSucceed(scene, kind, id);
    expect(["a", "b", "after_a", "after_b"].map((label) => scene.starts(label))).toEqual([2, 2, 1, 1]);
  });

  test("leaves a rejected run rejected", async (test) => {
    const scene = newScene(test);
    const { site } = scene;
    scene.write("yaml", [{ id: "beside" }, SIGNOFF, { id: "deploy", depends: ["signoff"] }]);
    scene.set("hold", "beside");
    const id = await scene.start();
    await Promise.all([scene.untilBegun("beside"), site.untilStep(id, "signoff", "waiting")]);
    await site.post(`/runs/${id}/steps/signoff/reject`);
    expect(await site.outcome(id)).toBe("rejected");
    scene.clear("hold", "beside");

    await retryStep(scene, id, "beside");
    expect(await site.outcome(id)).toBe("rejected");
    expect(["beside", "deploy", "on_success"].map((label) => scene.starts(label))).toEqual([2, 0, 0]);

    await site.post(`/runs/${id}/retry`);
    await site.untilStep(id, "signoff", "waiting");
    await site.post(`/runs/${id}/steps/signoff/approve`);
    expect(await site.outcome(id)).toBe("succeeded");
    expect(["beside", "deploy", "on_success"].map((label) => scene.starts(label))).toEqual([2, 1, 1]);
  });

  test.for(kinds)("leaves a %s run failed while a step that it blocked has not run", async (kind, test) => {
    const scene = newScene(test);
    scene.write(kind, [{ id: "a" }, { id: "blocked", depends: ["a"] }]);
    scene.set("fail", "a");
    const id = await scene.start();
    expect(await scene.site.outcome(id)).toBe("failed");
    scene.clear("fail", "a");

    await retryStep(scene, id, "a");
    expect(await scene.site.outcome(id)).toBe("failed");
    expect(scene.starts("blocked")).toBe(0);

    await expectFullRetryToSucceed(scene, kind, id);
    expect([scene.starts("a"), scene.starts("blocked")]).toEqual([2, 1]);
  });

  test.for(kinds)("leaves a %s run failed until the last failed step has succeeded", async (kind, test) => {
    const scene = newScene(test);
    scene.write(kind, [{ id: "a" }, { id: "b" }]);
    scene.set("fail", "a", "b");
    const id = await scene.start();
    await scene.site.ended(id);
    scene.clear("fail", "a", "b");

    await retryStep(scene, id, "a");
    expect(await scene.site.outcome(id)).toBe("failed");
    expect(scene.starts("on_success")).toBe(0);
    await retryStep(scene, id, "b");
    expect(await scene.site.outcome(id)).toBe("succeeded");
  });
});

describe.concurrent("a retry of a step below an approval", () => {
  const steps = [SIGNOFF, { id: "deploy", depends: ["signoff"] }, { id: "announce", depends: ["deploy"] }];

  test.for([
    { what: "was rejected", route: "steps/signoff/reject" },
    { what: "was waiting when the run was stopped", route: "abort" },
    { what: "was never asked for", route: undefined },
  ])("is refused if the approval $what", async ({ route }, test) => {
    const scene = newScene(test);
    const { site } = scene;
    scene.write("yaml", steps);
    if (!route) scene.set("fail", "signoff");
    const id = await scene.start();
    if (route) {
      await site.untilStep(id, "signoff", "waiting");
      await site.post(`/runs/${id}/${route}`);
    }
    const { state, completedAt } = await site.ended(id);

    const namesIt = expect.stringContaining("signoff");
    for (const key of ["deploy", "announce"]) {
      for (const below of ["all", "unfinished", "none"]) {
        const answer = await site.tryCall("runs.retryStep", { id, key, below });
        expect(answer, `${key}, with ${below} below`).toMatchObject({ status: 400, body: { message: namesIt } });
      }
      const answer = await site.send("POST", `/runs/${id}/steps/${key}/retry`);
      expect(answer).toMatchObject({ status: 400, body: { code: "STEP_STATE", error: namesIt } });
    }
    expect(await site.get(`/runs/${id}`)).toMatchObject({ state, completedAt });
    expect([scene.starts("deploy"), scene.starts("announce")]).toEqual([0, 0]);
  });

  test("is refused if the approval was skipped, though another dependency failed", async (test) => {
    const scene = newScene(test);
    const skipped = { ...SIGNOFF, preconditions: [{ condition: "no", expected: "yes" }] };
    scene.write("yaml", [skipped, { id: "build" }, { id: "deploy", depends: ["signoff", "build"] }]);
    scene.set("fail", "build");
    const { id } = await scene.site.run(scene.flow);
    const answer = await scene.site.tryCall("runs.retryStep", { id, key: "deploy", below: "none" });
    expect(answer).toMatchObject({ status: 400, body: { message: expect.stringContaining("signoff") } });
  });

  test("is refused if the approval was rejected in a child's child", async (test) => {
    const scene = newScene(test);
    const { site } = scene;
    const call = (dag: string) => ({ id: `call_${dag}`, action: "dag.run", with: { dag } });
    scene.writeYaml([
      { steps: [call("middle"), scene.step("deploy", { depends: "call_middle" })] },
      { name: "middle", steps: [call("gate")] },
      { name: "gate", steps: [scene.step("signoff", SIGNOFF)] },
    ]);
    const id = await scene.start();
    const childOf = (parent: string) => until("a child", async () => (await site.children(parent))[0]?.id);
    const gate = await childOf(await childOf(id));
    await site.untilStep(gate, "signoff", "waiting");
    await site.post(`/runs/${gate}/steps/signoff/reject`);
    await site.ended(id);
    const answer = await site.tryCall("runs.retryStep", { id, key: "deploy", below: "none" });
    expect(answer).toMatchObject({ status: 400, body: { message: expect.stringContaining("call_middle") } });
  });

  test("is not brought about by a retry of a step beside the approval", async (test) => {
    const scene = newScene(test);
    const { site } = scene;
    scene.write("yaml", [...steps.slice(0, 2), { id: "build" }, { id: "announce", depends: ["deploy", "build"] }]);
    const id = await scene.start();
    await site.untilStep(id, "signoff", "waiting");
    await site.post(`/runs/${id}/steps/signoff/approve`);
    expect(await site.outcome(id)).toBe("succeeded");
    await retryStep(scene, id, "signoff");
    await site.untilStep(id, "signoff", "waiting");
    await site.post(`/runs/${id}/steps/signoff/reject`);
    await site.ended(id);

    await retryStep(scene, id, "build", "all");
    expect(await site.outcome(id)).toBe("rejected");
    expect([scene.starts("build"), scene.starts("announce")]).toEqual([2, 1]);
  });

  test("runs if the approval was given, and does not ask again", async (test) => {
    const scene = newScene(test);
    const { site } = scene;
    scene.write("yaml", steps);
    scene.set("fail", "deploy");
    const id = await scene.start();
    await site.untilStep(id, "signoff", "waiting");
    await site.post(`/runs/${id}/steps/signoff/approve`);
    expect(await site.outcome(id)).toBe("failed");
    scene.clear("fail", "deploy");

    await site.post(`/runs/${id}/steps/deploy/retry`);
    expect(await site.outcome(id)).toBe("succeeded");
    expect(["signoff", "deploy", "announce"].map((label) => scene.starts(label))).toEqual([1, 2, 1]);
  });
});

test.concurrent.for(kinds)(
  "in a paused %s run, a step that was ready waits for the retry of its dependency",
  async (kind, test) => {
    const scene = newScene(test);
    const { site } = scene;
    scene.write(kind, [{ id: "build" }, { id: "deploy", depends: ["build"] }]);
    scene.set("hold", "build");
    const id = await scene.start();
    await scene.untilBegun("build");
    await site.post(`/runs/${id}/pause`);
    scene.clear("hold", "build");
    await site.untilStep(id, "build", "succeeded");

    scene.set("fail", "build");
    await retryStep(scene, id, "build");
    expect(await site.outcome(id)).toBe("failed");
    expect([scene.starts("build"), scene.starts("deploy")]).toEqual([2, 0]);
  },
);

test.concurrent("a flow that recovers from failed stages is not asked to recover from a stop", async (test) => {
  const scene = newScene(test);
  const { site, flow } = scene;
  scene.write("script", [{ id: "a" }, { id: "b" }]);
  const post = 'curl -fsS -o /dev/null "$MAXQ_API/runs/$MAXQ_RUN_ID/steps" --data-binary';
  const recovery = JSON.stringify({ stage: "recover", final: true, steps: [{ id: "recover", name: "work" }] });
  writeFiles(site.cluster.flowsRoot, {
    [`${flow}/flow.sh`]: `#!/bin/sh\nif [ -n "$MAXQ_FAILED_STAGE" ]; then ${post} '${recovery}'; else ${post} @stage.json; fi\n`,
  });
  scene.set("hold", "a", "b");
  const id = await scene.start();
  await Promise.all([scene.untilBegun("a"), scene.untilBegun("b")]);
  await site.post(`/runs/${id}/abort`);
  scene.clear("hold", "a", "b");

  await retryStep(scene, id, "a");
  expect(await site.outcome(id)).toBe("failed");
  expect(scene.starts("recover")).toBe(0);
});

test.concurrent("a step that was retried alone waits for its dependency again after a push back", async (test) => {
  const scene = newScene(test);
  const { site } = scene;
  scene.write("yaml", [{ id: "plan" }, { id: "signoff", depends: ["plan"], approval: { rewind_to: "plan" } }]);
  scene.set("fail", "signoff");
  const { id } = await site.run(scene.flow);
  scene.clear("fail", "signoff");
  await retryStep(scene, id, "signoff");
  await site.untilStep(id, "signoff", "waiting");

  scene.set("hold", "plan");
  await site.post(`/runs/${id}/steps/signoff/push-back`);
  await scene.untilBegun("plan", 2);
  expect((await site.step(id, "signoff")).state).toBe("pending");
  scene.clear("hold", "plan");
  await site.untilStep(id, "signoff", "waiting");
  expect(scene.marks().slice(-4)).toEqual(["begin plan", "end plan", "begin signoff", "end signoff"]);
});

describe.concurrent("a retry of a step below a failed dependency", () => {
  async function failUpstream(scene: Scene, kind: Kind) {
    scene.write(kind, [{ id: "upstream" }, { id: "below", depends: ["upstream"] }]);
    scene.set("fail", "upstream");
    const id = await scene.start();
    await scene.site.ended(id);
    return id;
  }

  async function warnings({ site }: Scene, id: string): Promise<{ message: string; createdAt: number }[]> {
    return (await site.get(`/runs/${id}/logs?level=warn`)).logs;
  }

  test("runs a YAML step, after a warning that names the dependency", async (test) => {
    const scene = newScene(test);
    const id = await failUpstream(scene, "yaml");
    expect(await warnings(scene, id)).toEqual([]);

    await retryStep(scene, id, "below");
    expect(await scene.site.outcome(id)).toBe("failed");
    const [attempt] = await scene.site.attempts(id, "below");
    expect(attempt.status).toBe("succeeded");
    const logged = await warnings(scene, id);
    expect(logged).toMatchObject([{ message: expect.stringContaining("upstream") }]);
    expect(logged[0]?.createdAt).toBeLessThanOrEqual(attempt.startedAt);
  });

  test("prints that warning on the command line", async (test) => {
    const scene = newScene(test);
    const id = await failUpstream(scene, "yaml");
    const { code, stdout, stderr } = await scene.site.cluster.command(["retry", scene.flow, "--step", "below"]);
    const logged = await warnings(scene, id);
    expect(logged).toHaveLength(1);
    expect(stdout + stderr).toContain(logged[0]?.message);
    expect([code, scene.starts("below")]).toEqual([1, 1]);
  });

  test("does not run a script flow's step", async (test) => {
    const scene = newScene(test);
    const id = await failUpstream(scene, "script");
    await retryStep(scene, id, "below");
    expect(await scene.site.outcome(id)).toBe("failed");
    expect(scene.starts("below")).toBe(0);
  });
});

describe.concurrent("a retry of a succeeded run changes nothing", () => {
  /** All that can be read of a run. Its body holds its times and its audit entries. */
  async function everything(scene: Scene, id: string) {
    const { site, flow } = scene;
    const metrics = await (await fetch(`${site.url}/metrics`)).text();
    const lastSuccess = new RegExp(`^millrace_flow_last_success_timestamp_seconds.*"${flow}".* (.*)$`, "m");
    return {
      run: await site.get(`/runs/${id}`),
      steps: await site.get(`/runs/${id}/steps`),
      lastSuccess: Number(lastSuccess.exec(metrics)?.[1]),
      marks: scene.marks(),
    };
  }

  const ways = ["tRPC", "the command line", "a remote command line"] as const;
  const cases = kinds.flatMap((kind) => ways.map((way) => ({ kind, way })));

  test.for(cases)("in a $kind flow, through $way", async ({ kind, way }, test) => {
    const scene = newScene(test);
    const { site } = scene;
    scene.write(kind, [{ id: "a" }]);
    const { id } = await site.run(scene.flow);
    const before = await everything(scene, id);
    expect(before.lastSuccess).toBeGreaterThan(0);

    if (way === "tRPC") await site.call("runs.retry", { id });
    else {
      const env = way === "the command line" ? {} : { MILLRACE_URL: site.url };
      expect(await site.cluster.command(["retry", scene.flow], env)).toMatchObject({ code: 0 });
    }
    await site.ended(id);
    expect(await everything(scene, id)).toEqual(before);
  });
});

describe.concurrent("start --from-run-id", () => {
  async function startFrom({ site, flow }: Scene, id: string) {
    const { code, stdout, stderr } = await site.cluster.command(["start", flow, "--from-run-id", id, "--json"]);
    expect(code, stderr).toBe(0);
    return site.get(`/runs/${JSON.parse(stdout).id}`);
  }

  test("keeps the values of eval parameters", async (test) => {
    const scene = newScene(test);
    const params = [{ name: "day", eval: `$(${scene.work("eval")}; cat ${scene.folder}/day)` }];
    scene.writeYaml([{ params, steps: [{ run: scene.work("${params.day}") }] }]);
    writeFiles(scene.folder, { day: "monday" });
    const first = await scene.site.run(scene.flow);
    writeFiles(scene.folder, { day: "tuesday" });

    const second = await startFrom(scene, first.id);
    expect(scene.begun()).toEqual(["eval", "monday", "monday"]);
    await startFrom(scene, second.id);
    expect(scene.begun()).toEqual(["eval", "monday", "monday", "monday"]);
  });

  test.for(kinds)("keeps the planned time of a %s run", async (kind, test) => {
    const scene = newScene(test);
    const { site, flow } = scene;
    const planned = "2024-02-29T03:00:00Z";
    const tell = scene.work('"at_$MILLRACE_SCHEDULED_AT"');
    scene.write(kind, [{ id: "a", run: tell }], { schedule: "CRON_TZ=UTC 0 3 29 2 *" });
    if (kind === "script") writeFiles(site.cluster.flowsRoot, { [`${flow}/steps/work/step.sh`]: `#!/bin/sh\n${tell}` });
    const { times } = await site.post(`/flows/${flow}/backfill`, { from: "2024-02-29", to: "2024-02-29" });
    await site.ended(times[0].runId);

    expect((await startFrom(scene, times[0].runId)).scheduledAt).toBe(Date.parse(planned));
    expect(scene.starts(`at_${planned}`)).toBe(2);
  });
});
