import type { Outline, Run, Step } from "../api/types.ts";
import { groupBy } from "../group-by.ts";
import type { Block, GraphStep } from "./model.ts";

/** This prefix distinguishes a handler from a step of the same name. */
export const HANDLER = "handler:";

export function blocksOfFlow({ kind, steps, handlers, stepNames }: Outline): Block[] {
  if (kind === "script") {
    return [
      { id: "flow", steps: [{ id: "flow.sh", label: "flow.sh", needs: [], isHook: true }] },
      { id: "steps", title: "Steps", steps: stepNames.map((name) => ({ id: name, label: name, needs: [] })) },
    ];
  }
  const side = handlers.map(({ name }) => ({ id: HANDLER + name, label: name, needs: [], isHook: true }));
  return [
    { id: "main", steps: steps.map(({ name, needs }) => ({ id: name, label: name, needs })) },
    { id: "handlers", title: "Handlers", steps: side, isApart: true },
  ];
}

function graphSteps(steps: Step[]): GraphStep[] {
  const ids = new Map(steps.map(({ key, id }) => [key, id]));
  return steps.map((step) => ({
    id: step.id,
    label: step.role === "step" ? step.key : step.name,
    needs: step.needs.flatMap((key) => ids.get(key) ?? []),
    status: step.status,
    span: step,
    isHook: step.role !== "step",
  }));
}

export function blocksOfRun({ kind, steps }: Run): Block[] {
  const current = steps.filter(({ retired }) => !retired);
  const groups = groupBy(current, ({ role, stageName, id }) => (role === "step" ? `stage ${stageName}` : id));
  return [...groups].map(([id, members]) => ({
    id,
    title: (kind === "script" && members[0]?.role === "step" && members[0].stageName) || undefined,
    steps: graphSteps(members),
  }));
}
