import { writeFiles } from "@millrace/testing/scratch";
import { SuiteScope } from "@millrace/testing/suite-scope";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { Scene, Site } from "./support.ts";

test.concurrent.for([
  { large: "yaml", shape: "wide", small: "script" },
  { large: "script", shape: "wide", small: "yaml" },
  { large: "yaml", shape: "long", small: "yaml" },
] as const)("a $shape $large run does not starve a new $small run", async ({ large, shape, small }, test) => {
  const site = await Site.open(test, "up", { MILLRACE_SLOTS: "1" });
  const [busy, late] = [new Scene(test, site), new Scene(test, site)];
  // These steps would keep the only slot busy for more than two minutes.
  const run = `${busy.work("turn")}; sleep 0.5`;
  const steps = Array.from({ length: 250 }, (_, n) => ({
    id: `s${n}`,
    depends: shape === "long" && n > 0 ? [`s${n - 1}`] : [],
    run,
  }));
  busy.write(large, steps);
  if (large === "script")
    writeFiles(site.cluster.flowsRoot, { [`${busy.flow}/steps/work/step.sh`]: `#!/bin/sh\n${run}` });
  late.write(small, [{ id: "work" }]);
  const id = await busy.start();
  await busy.untilBegun("turn");

  await late.start();
  await late.untilBegun(small === "script" ? "call" : "work");
  // A turn takes at least half a second, so this count bounds the wait however slow the machine is.
  expect(busy.starts("turn")).toBeLessThan(30);
  await site.post(`/runs/${id}/abort`);
});

describe("steps that wait for a busy label", () => {
  const suite = new SuiteScope();
  const gpu = { worker_selector: { gpu: "yes" } };
  let site: Site;
  beforeAll(async () => {
    site = await Site.open(suite);
    await site.cluster.worker({ MILLRACE_LABELS: "gpu=yes", MILLRACE_SLOTS: "1" });
  });
  afterAll(suite.end);

  /** Takes the only slot that has the label, until the hold on `hog` is cleared. */
  async function occupyLabel(scene: Scene) {
    scene.writeYaml([{ steps: [scene.step("hog")], ...gpu }], `${scene.flow}_hog`);
    scene.set("hold", "hog");
    await site.start(`${scene.flow}_hog`);
    await scene.untilBegun("hog");
  }

  test("hold up no other step of their run, however many they are", async (test) => {
    const scene = new Scene(test, site);
    await occupyLabel(scene);
    const waiting = Array.from({ length: 70 }, (_, n) => ({ id: `gpu${n}`, action: "noop", ...gpu }));
    scene.writeYaml([{ placement: "spread", steps: [...waiting, scene.step("free")] }]);
    const id = await scene.start();
    await scene.untilBegun("free");

    scene.clear("hold", "hog");
    expect(await site.outcome(id)).toBe("succeeded");
  });

  test("take no room under max_active_steps, and still obey it", async (test) => {
    const scene = new Scene(test, site);
    await occupyLabel(scene);
    scene.writeYaml([{ max_active_steps: 1, steps: [scene.step("gpu", gpu), scene.step("free")] }]);
    scene.set("hold", "free");
    const id = await scene.start();
    await scene.untilBegun("free");

    // A later run gets the label's slot, which shows that the slot was free meanwhile.
    scene.clear("hold", "hog");
    expect(await site.outcome(await site.start(`${scene.flow}_hog`))).toBe("succeeded");
    scene.clear("hold", "free");
    expect(await site.outcome(id)).toBe("succeeded");
    const marks = scene.marks().filter((mark) => !mark.endsWith("hog"));
    expect(marks).toEqual(["begin free", "end free", "begin gpu", "end gpu"]);
  });
});
