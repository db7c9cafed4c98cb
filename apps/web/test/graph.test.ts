import { expect, test } from "vitest";
import { draw } from "../src/graph/layout.ts";

const step = (id: string, ...needs: string[]) => ({ id, label: id, needs });
const times = <T>(count: number, make: (n: number) => T) => Array.from({ length: count }, (_, n) => make(n));

const shapes = {
  "a fan": [step("a"), ...times(5000, (n) => step(`b${n}`, "a"))],
  "a chain": times(5000, (n) => step(`s${n}`, `s${n - 1}`)),
  "many chains": times(5000, (n) => step(`s${n}`, `s${n - 1000}`)),
  "a lattice": times(5000, (n) => step(`s${n}`, `s${n - 7}`, `s${n - 8}`)),
};

test.for(Object.entries(shapes))("%s of 5,000 steps folds to a few nodes that hold them all", ([, steps]) => {
  const { nodeGroups, edges } = draw([{ id: "main", steps }], true, false);
  expect(nodeGroups.length).toBeLessThanOrEqual(20);
  expect(edges.length).toBe(nodeGroups.length - 1);
  expect(nodeGroups.flatMap(({ stepIds }) => stepIds).sort()).toEqual(steps.map(({ id }) => id).sort());
});

test("a small graph is not folded, whatever its steps are called, and blocks are joined end to start", () => {
  const main = { id: "main", steps: [step("constructor"), step("__proto__", "constructor"), step("c", "constructor")] };
  const { nodeGroups, edges } = draw([main, { id: "exit", steps: [step("onExit")] }], true, false);
  expect(edges.map(({ source, target }) => `${source} ${target}`)).toEqual([
    "constructor __proto__",
    "constructor c",
    "__proto__ onExit",
    "c onExit",
  ]);
  const [first, upper, lower, last] = nodeGroups;
  expect([first, upper, last].map((nodeGroup) => nodeGroup?.x)).toSatisfy(([a, b, c]) => a < b && b < c);
  expect(upper?.y).toBeLessThan(lower?.y ?? 0);
});
