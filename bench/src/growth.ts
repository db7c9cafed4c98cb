import type { TestScope } from "@millrace/testing/scratch";
import { against, interleaved, ms, table } from "./figures.ts";
import { idleFlow, Rig } from "./rig.ts";

/** The steps start no process, whose fixed cost would hide the engine's growth. */
export async function measureGrowth(scope: TestScope): Promise<string> {
  const rig = await Rig.create(scope);
  await rig.cluster.worker();
  const rows: string[][] = [];
  for (const [shape, title] of [
    ["chain", "Chain"],
    ["graph", "Fan-out"],
  ] as const) {
    const measures = [1000, 10_000].map((size) => {
      rig.addFlow(`${shape}${size}`, idleFlow(shape, size));
      return async () => (await rig.time([`${shape}${size}`], size)) / size;
    });
    await interleaved(1, measures.slice(0, 1));
    const [small = 0, large = 0] = await interleaved(3, measures);
    rows.push([title, ms(small), ms(large), against(large / small, 1.3)]);
  }
  return table(["Time per step", "1,000 steps", "10,000 steps", "Ratio"], rows);
}
