import { writeFiles } from "@millrace/testing/scratch";
import { describe, expect, test } from "vitest";
import { type Kind, kinds, type Scene, sharedSite } from "./support.ts";

const newScene = sharedSite();

/** Writes a flow, runs it once, and returns the run's id. */
async function runOnce(scene: Scene, kind: Kind, flow: string, root: object = {}) {
  scene.write(kind, [{ id: "work" }], root, flow);
  const { id, state } = await scene.site.run(flow);
  expect(state).toBe("succeeded");
  return id;
}

/** Checks a flow's runs, newest first, as REST, the command line's procedure and the UI's list them. */
async function expectHistory({ site }: Scene, flow: string, ids: string[]) {
  const lists = [
    await site.get(`/runs?flowName=${flow}`),
    await site.call("runs.list", { flow }),
    await site.call("ui.history", { flow }),
  ];
  for (const { runs } of lists) expect(idsOf(runs), `the history of ${flow}`).toEqual(ids);
}

function idsOf(runs: { id: string }[]) {
  return runs.map(({ id }) => id);
}

describe.concurrent("a flow keeps its history", () => {
  test.for([
    { what: "added", before: false, after: true },
    { what: "changed", before: true, after: true },
    { what: "removed", before: true, after: false },
  ])("when its name key is $what", async ({ before, after }, test) => {
    const scene = newScene(test);
    const { flow } = scene;
    const first = await runOnce(scene, "yaml", flow, before ? { name: `${flow}_old` } : {});
    scene.write("yaml", [{ id: "work" }], after ? { name: `${flow}_newer` } : {});
    await expectHistory(scene, flow, [first]);

    const second = (await scene.site.run(flow)).id;
    await expectHistory(scene, flow, [second, first]);
  });

  test("while its file is broken", async (test) => {
    const scene = newScene(test);
    const { site, flow } = scene;
    const id = await runOnce(scene, "yaml", flow, { name: `${flow}_named` });
    writeFiles(site.cluster.flowsRoot, { [`${flow}.yaml`]: "steps: [" });
    expect(await site.call("flows.get", { key: flow })).toMatchObject({ valid: false });
    await expectHistory(scene, flow, [id]);
  });
});

describe.concurrent.for(kinds)("a %s flow", (kind) => {
  test("takes its runs along when it is renamed", async (test) => {
    const scene = newScene(test);
    const { site, flow } = scene;
    const to = `${flow}_renamed`;
    const first = await runOnce(scene, kind, flow);
    await site.call("editor.rename", { flow, to });

    const second = (await site.run(to)).id;
    await expectHistory(scene, to, [second, first]);
    await expectHistory(scene, flow, [await runOnce(scene, kind, flow)]);
  });

  test("takes its audit trail along when it is renamed", async (test) => {
    const scene = newScene(test);
    const { site, flow } = scene;
    const to = `${flow}_renamed`;
    const runId = await runOnce(scene, kind, flow);
    await site.post(`/flows/${flow}/suspend`);
    await site.call("editor.rename", { flow, to });

    const { entries } = await site.get(`/audit?flowName=${to}`);
    expect(entries).toMatchObject([{ action: "rename" }, { action: "suspend" }, { action: "start", runId }]);
  });

  test("starts with no history when it is deleted and created again", async (test) => {
    const scene = newScene(test);
    const { site, flow } = scene;
    const old = await runOnce(scene, kind, flow);
    await site.call("editor.delete", { flow });
    await site.call("editor.create", { flow, kind: kind === "yaml" ? "declared" : "script" });

    await expectHistory(scene, flow, []);
    expect(await site.state(old)).toBe("succeeded");
  });

  test("has neither the idempotency keys nor the audit trail of a deleted namesake", async (test) => {
    const scene = newScene(test);
    const { site, flow } = scene;
    const trigger = async () => {
      scene.write(kind, [{ id: "work" }]);
      const headers = { "Idempotency-Key": "tonight" };
      const answer = await fetch(`${site.url}/api/v1/flows/${flow}/runs`, { method: "POST", headers });
      const { id } = await answer.json();
      return (await site.ended(id)).id;
    };
    const old = await trigger();
    await site.call("editor.delete", { flow });

    const id = await trigger();
    expect(id).not.toBe(old);
    expect((await site.get(`/audit?flowName=${flow}`)).entries).toMatchObject([{ action: "start", runId: id }]);
  });

  test("takes no runs of a deleted namesake along when it is renamed", async (test) => {
    const scene = newScene(test);
    const { site, flow } = scene;
    const to = `${flow}_renamed`;
    const old = await runOnce(scene, kind, flow);
    await site.call("editor.delete", { flow });
    const own = await runOnce(scene, kind, flow);
    await site.call("editor.rename", { flow, to });

    await expectHistory(scene, to, [own]);
    expect((await site.get(`/runs/${old}`)).flowName).toBe(flow);
  });

  test("gains no runs when it is given the name of a deleted flow", async (test) => {
    const scene = newScene(test);
    const { site, flow } = scene;
    const to = `${flow}_deleted`;
    await runOnce(scene, kind, to);
    await site.call("editor.delete", { flow: to });
    const own = await runOnce(scene, kind, flow);
    await site.call("editor.rename", { flow, to });

    await expectHistory(scene, to, [own]);
  });

  test("takes no runs of a file whose name key matches along when it is renamed", async (test) => {
    const scene = newScene(test);
    const { site, flow } = scene;
    const [to, other] = [`${flow}_renamed`, `${flow}_other`];
    const others = await runOnce(scene, "yaml", other, { name: flow });
    const own = await runOnce(scene, kind, flow);
    await site.call("editor.rename", { flow, to });

    await expectHistory(scene, to, [own]);
    await expectHistory(scene, other, [others]);
  });

  test("stays suspended when it is renamed, and gets no second run for a planned time", async (test) => {
    const scene = newScene(test);
    const { site, flow } = scene;
    const to = `${flow}_renamed`;
    const range = { from: "2024-02-29", to: "2024-02-29" };
    scene.write(kind, [{ id: "work" }], { schedule: "CRON_TZ=UTC 0 3 29 2 *" });
    const [{ runId }] = (await site.post(`/flows/${flow}/backfill`, range)).times;
    await site.ended(runId);
    await site.post(`/flows/${flow}/suspend`);
    await site.call("editor.rename", { flow, to });

    const { schedules } = await site.get("/schedules");
    expect(schedules).toContainEqual(expect.objectContaining({ flow: to, suspended: true }));
    await site.post(`/flows/${to}/backfill`, range);
    await expectHistory(scene, to, [runId]);
  });

  test.for(["rename", "delete"])("gives a trigger that races its %s a good run or a refusal", async (edit, test) => {
    const scene = newScene(test);
    const { site } = scene;
    for (let round = 0; round < 6; round++) {
      const [flow, to] = [`${scene.flow}_${round}`, `${scene.flow}_${round}_renamed`];
      scene.write(kind, [{ id: "work" }], {}, flow);
      const editing = site.tryCall(`editor.${edit}`, { flow, to });
      // Each read moves the trigger a little further into the edit.
      for (let reads = 0; reads < round % 3; reads++) await fetch(`${site.url}/healthz`).then((got) => got.text());
      const trigger = await site.send("POST", `/flows/${flow}/runs`);
      const edited = await editing;

      expect([200, 409]).toContain(edited.status);
      expect(edited.status === 200 ? [201, 404, 409] : [201]).toContain(trigger.status);
      if (trigger.status !== 201) continue;
      const run = await site.ended(trigger.body.id);
      expect(run.state, run.error?.message).toBe("succeeded");
      if (edit === "rename") await expectHistory(scene, edited.status === 200 ? to : flow, [run.id]);
    }
  });
});
