import { until } from "@millrace/testing/until";
import { expect, test } from "vitest";
import { Scene, Site } from "./support.ts";

const SMALL_HEAP = { NODE_OPTIONS: "--max-old-space-size=512" };

function forEachOfAThousand(atOnce: number) {
  const items = Array.from({ length: 1000 }, (_, n) => String(n));
  return { steps: [{ action: "dag.run", with: { dag: "child" }, parallel: { items, max_concurrent: atOnce } }] };
}

test.concurrent("1,000 items of a 300-step child fit a heap of 512 MB", async (test) => {
  const site = await Site.open(test, "api", SMALL_HEAP);
  const { process: worker } = await site.cluster.worker();
  const scene = new Scene(test, site);
  const rest = Array.from({ length: 299 }, (_, n) => ({ id: `s${n + 1}`, depends: `s${n}`, action: "noop" }));
  scene.writeYaml([forEachOfAThousand(10), { name: "child", steps: [scene.step("s0"), ...rest] }]);
  scene.set("hold", "s0");
  const id = await scene.start();

  await until("ten running children", () => scene.starts("s0") === 10 || !worker.isAlive, 100_000);
  expect(worker.isAlive, /FATAL.*/.exec(worker.stderr)?.[0]).toBe(true);
  await site.post(`/runs/${id}/abort`);
  expect(await site.outcome(id)).toBe("aborted");
  expect((await site.children(id)).map(({ state }) => state)).toEqual(Array(10).fill("aborted"));
  expect([scene.starts("s0"), worker.isAlive]).toEqual([10, true]);
});

test.concurrent("a stop ends all of 1,000 active children, and the API answers meanwhile", async (test) => {
  const site = await Site.open(test, "up", SMALL_HEAP);
  const scene = new Scene(test, site);
  // No worker has this label, so the children stay active without a process each.
  const child = { name: "child", worker_selector: { nowhere: "yes" }, steps: [scene.step("work")] };
  scene.writeYaml([forEachOfAThousand(1000), child]);
  const id = await scene.start();
  await until("1,000 children", async () => (await site.children(id)).length === 1000);

  const stopping = site.post(`/runs/${id}/abort`);
  // Each poll of `ended` throws unless the API answers it with success.
  const [run] = await Promise.all([site.ended(id), stopping, site.catchUp()]);
  expect(run.state).toBe("aborted");
  expect((await site.children(id)).map(({ state }) => state)).toEqual(Array(1000).fill("aborted"));
  expect(scene.begun()).toEqual([]);
});
