import { SuiteScope } from "@millrace/testing/suite-scope";
import { until } from "@millrace/testing/until";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { kinds, Scene, Site } from "./support.ts";

describe.concurrent("a drained worker does not get", () => {
  const suite = new SuiteScope();
  const steps = [{ id: "first" }, { id: "second", depends: ["first"] }];
  const runs = new Map<string, string>();
  let site: Site;
  let drainedId: string;

  async function fail(scene: Scene) {
    scene.set("fail", "second");
    const { id } = await site.run(scene.flow);
    scene.clear("fail", "second");
    return id;
  }

  async function pause(scene: Scene) {
    scene.set("hold", "first");
    const id = await scene.start();
    await scene.untilBegun("first");
    await site.post(`/runs/${id}/pause`);
    scene.clear("hold", "first");
    await site.untilStep(id, "first", "succeeded");
    return id;
  }

  async function ask(scene: Scene) {
    scene.write("yaml", [{ id: "first", approval: { prompt: "Go on?" } }, ...steps.slice(1)]);
    const id = await scene.start();
    await site.untilStep(id, "first", "waiting");
    return id;
  }

  const cases = [
    ...kinds.flatMap((kind) => [
      { what: `a retried ${kind} run`, kind, prepare: fail, route: "retry" },
      { what: `a retried step of a ${kind} run`, kind, prepare: fail, route: "steps/second/retry" },
      { what: `a resumed ${kind} run`, kind, prepare: pause, route: "resume" },
    ]),
    { what: "an approved run", kind: "yaml" as const, prepare: ask, route: "steps/first/approve" },
  ];

  beforeAll(async () => {
    site = await Site.open(suite, "up", { MILLRACE_HEARTBEAT_MS: "500" });
    const prepared = cases.map(async ({ what, kind, prepare }) => {
      const scene = new Scene(suite, site);
      scene.write(kind, steps);
      runs.set(what, await prepare(scene));
    });
    await Promise.all(prepared);
    drainedId = (await site.get("/workers")).workers[0].id;
    await site.call("workers.drain", { id: drainedId });
    const heartbeat = async () => (await site.get("/workers")).workers[0].heartbeatAt;
    // A worker learns of its drain with a heartbeat.
    for (let beats = 0; beats < 2; beats++) {
      const last = await heartbeat();
      await until("a heartbeat", async () => (await heartbeat()) > last);
    }
    await site.cluster.worker();
  });
  afterAll(suite.end);

  test.for(cases)("$what", async ({ what, route }) => {
    const id = runs.get(what) ?? "";
    await site.post(`/runs/${id}/${route}`);
    expect(await site.outcome(id)).toBe("succeeded");
    expect(await site.attempts(id, "first")).toMatchObject([{ workerId: drainedId }]);
    expect((await site.attempts(id, "second")).at(-1).workerId).not.toBe(drainedId);
  });
});
