import { type ClosingHook, type Hook, outcomes, type Runnable, scriptRules } from "@millrace/model";
import type { PostedStage } from "../../src/core/stages.ts";
import type { Dice } from "./dice.ts";

// Random flows. The end of a step's key says what the step does.

export const isApproval = (key: string) => key.endsWith("-asks");
export const hasChildren = (key: string) => key.endsWith("-calls");

const hook = (key: string, role: Hook["role"] = "handler"): Hook => ({ key, role, onWorkerLost: "rerun" });

const closingHooks: ClosingHook[] = [
  { ...hook("onSuccess"), when: ["succeeded", "partially_succeeded"] },
  { ...hook("onFailure"), when: ["failed"] },
  { ...hook("onExit-calls"), when: [...outcomes] },
  { ...hook("errorMail", "notice"), when: ["failed"] },
];

export function yamlFlow(dice: Dice, depth = 0): Runnable {
  const kinds = depth < 2 ? ["", "", "", "-asks", "-calls"] : [""];
  const keys = Array.from({ length: dice.below(depth === 0 ? 6 : 3) }, (_, index) => `s${index}${dice.pick(kinds)}`);
  const steps = keys.map((key, index) => {
    const above = keys.slice(0, index).filter(() => dice.oneIn(2));
    const follows = above.filter(() => dice.oneIn(5));
    return {
      key,
      needs: above.filter((each) => !follows.includes(each)),
      follows,
      selector: dice.oneIn(6) ? { gpu: "yes" } : undefined,
      onWorkerLost: dice.oneIn(6) ? ("fail" as const) : ("rerun" as const),
      toleratesLoss: dice.oneIn(6),
    };
  });
  const rules = {
    opening: [hook("prepare", "prepare"), hook("onInit")].filter(() => dice.oneIn(5)),
    closing: closingHooks.filter(
      ({ key }) => dice.oneIn(hasChildren(key) ? 12 : 3) && (depth < 2 || !hasChildren(key)),
    ),
    placement: dice.pick(["together", "spread"] as const),
    maxActiveSteps: dice.pick([undefined, undefined, 1, 2]),
    timeoutMs: dice.oneIn(6) ? 5000 : undefined,
    startGapMs: dice.oneIn(10) ? 500 : undefined,
    retry: dice.oneIn(6) ? { limit: 1, intervalMs: 1000, factor: 1 } : undefined,
  };
  const source = { file: { path: "/flow.yaml", text: "" }, dialect: "2" };
  return { flowKey: "f", flowName: `depth${depth}`, path: "/f", plan: { rules, steps }, source, queue: { name: "q" } };
}

export const scriptFlow: Runnable = {
  flowKey: "f",
  flowName: "f",
  path: "/f",
  plan: { rules: scriptRules, steps: [] },
  queue: { name: "q" },
};

/** A name may come again, which is another lap. A step may depend on one of another stage, or on none that exists. */
export function randomStage(dice: Dice): PostedStage {
  const name = dice.pick(["a", "b", "c"]);
  const steps = Array.from({ length: dice.below(4) }, (_, index) => ({
    key: `${name}${index}`,
    name: "work",
    needs: [`${name}${index - 1}`, `${dice.pick(["a", "b"])}0`].filter((_, place) =>
      place === 0 ? index > 0 && dice.oneIn(2) : dice.oneIn(6),
    ),
    maxRetries: 0,
    env: {},
    onWorkerLost: "rerun" as const,
  }));
  return { name, final: dice.oneIn(2), steps };
}
