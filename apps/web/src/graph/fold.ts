import { groupBy } from "../group-by.ts";
import type { GraphStep } from "./model.ts";

/** More steps than this side by side become one node. */
const WIDEST = 10;
/** Beyond this many nodes, stretches of layers become one. */
const MAX_NODES = 120;

/** One or more steps that are drawn as one node. */
export interface NodeGroup {
  /** The group takes the id of its first step. */
  id: string;
  stepIds: string[];
  needs: string[];
}

type Shape = Pick<GraphStep, "id" | "needs">;

/** Steps by their distance from the start. It uses no recursion, since a chain may be thousands long. */
function layersOf(steps: Shape[]): Shape[][] {
  const dependants = new Map<string, Shape[]>(steps.map(({ id }) => [id, []]));
  const unmet = new Map<Shape, number>();
  for (const step of steps) {
    const needs = step.needs.filter((need) => dependants.has(need));
    for (const need of needs) dependants.get(need)?.push(step);
    unmet.set(step, needs.length);
  }
  const isFreed = (step: Shape): boolean => unmet.set(step, (unmet.get(step) ?? 0) - 1).get(step) === 0;
  const layers: Shape[][] = [];
  for (let layer = steps.filter((step) => unmet.get(step) === 0); layer.length > 0; ) {
    layers.push(layer);
    layer = layer.flatMap(({ id }) => dependants.get(id)?.filter(isFreed) ?? []);
  }
  return layers;
}

/** Steps that wait for the same ones fold together. If the layer is still too wide, all of it does. */
function foldLayer(layer: Shape[]): Shape[][] {
  if (layer.length <= WIDEST) return layer.map((step) => [step]);
  const siblings = [...groupBy(layer, ({ needs }) => String(needs)).values()];
  const groups = siblings.flatMap((group) => (group.length > 3 ? [group] : group.map((step) => [step])));
  return groups.length <= WIDEST ? groups : [layer];
}

function groupsOf(steps: Shape[]): Shape[][] {
  const layers = layersOf(steps);
  const groups = layers.flatMap(foldLayer);
  if (groups.length <= MAX_NODES) return groups;
  const stretch = Math.ceil(layers.length / 20);
  return [...groupBy(layers, (_, depth) => Math.floor(depth / stretch)).values()].map((some) => some.flat());
}

export function nodeGroupsOf(steps: Shape[], isFolded: boolean): NodeGroup[] {
  const groups = isFolded ? groupsOf(steps) : steps.map((step) => [step]);
  const groupIdOf = new Map(groups.flatMap((group) => group.map(({ id }) => [id, group[0]?.id ?? id])));
  return groups.map((group) => {
    const id = group[0]?.id ?? "";
    const needs = new Set(group.flatMap((step) => step.needs.flatMap((need) => groupIdOf.get(need) ?? [])));
    needs.delete(id);
    return { id, stepIds: group.map((step) => step.id), needs: [...needs] };
  });
}
