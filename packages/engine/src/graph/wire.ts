import { hasEnded } from "@millrace/model";
import { loadGraph } from "../state/load.ts";
import type { LinkedStep } from "../state/rows.ts";
import type { RunState } from "../state/run-state.ts";
import { blockedBy, effectOf, endStep, release } from "./settle.ts";

function append(lists: Map<LinkedStep, string[]>, step: LinkedStep, id: string): void {
  const list = lists.get(step) ?? [];
  list.push(id);
  lists.set(step, list);
}

/** Makes pending steps wait for their dependencies among `known`, and settles those that have nothing to wait for. */
export async function wire(state: RunState, pending: LinkedStep[], known: LinkedStep[]): Promise<void> {
  const byKey = new Map(known.map((step) => [step.key, step]));
  const dependants = new Map<LinkedStep, string[]>();
  const followers = new Map<LinkedStep, string[]>();
  const blockers = new Map<LinkedStep, LinkedStep>();

  for (const step of pending) {
    // An attempt from before a reset counts as a dependency, so that two never overlap.
    step.unmet = step.live ? 1 : 0;
    step.skips = false;
    const needs = new Set(step.needs);
    const keys = step.id === state.run.aloneStepId ? [] : new Set([...needs, ...step.follows]);
    for (const key of keys) {
      const above = byKey.get(key);
      if (!above) continue;
      if (!hasEnded(above.status)) {
        step.unmet += 1;
        append(dependants, above, step.id);
        if (!needs.has(key)) append(followers, above, step.id);
      } else if (effectOf(above) === "block") blockers.set(step, above);
      else step.skips ||= effectOf(above) === "skip" && needs.has(key);
    }
  }
  for (const [above, ids] of dependants) above.dependants = above.dependants.concat(ids);
  for (const [above, ids] of followers) above.followers = above.followers.concat(ids);

  for (const [step, above] of blockers) {
    if (step.status === "pending") await endStep(state, step, blockedBy(state, above));
  }
  for (const step of pending) await release(state, step);
}

/** Wires the whole graph afresh, after steps were reset or replaced. */
export async function rewire(state: RunState): Promise<void> {
  const graph = await loadGraph(state);
  for (const step of graph) {
    if (step.dependants.length > 0) Object.assign(step, { dependants: [], followers: [] });
  }
  await wire(
    state,
    graph.filter((step) => step.status === "pending"),
    graph,
  );
}

interface Node {
  key: string;
  needs: string[];
  follows?: string[];
}

function dependantsByKey<T extends Node>(graph: T[]): Map<string, T[]> {
  const below = new Map<string, T[]>(graph.map((step) => [step.key, []]));
  for (const step of graph) {
    for (const key of new Set([...step.needs, ...(step.follows ?? [])])) below.get(key)?.push(step);
  }
  return below;
}

/** These steps, and all that depend on them, directly or not. */
export function withAllBelow<T extends Node>(graph: T[], top: T[]): T[] {
  const below = dependantsByKey(graph);
  const found = new Set(top);
  for (const { key } of found) for (const step of below.get(key) ?? []) found.add(step);
  return graph.filter((step) => found.has(step));
}

/** The keys along one cycle, if there is any. */
export function findCycle(graph: Node[]): string[] | undefined {
  const below = dependantsByKey(graph);
  const unmet = new Map(graph.map(({ key, needs }) => [key, new Set(needs.filter((need) => below.has(need)))]));
  const free = graph.filter(({ key }) => unmet.get(key)?.size === 0);
  for (const { key } of free) {
    unmet.delete(key);
    for (const step of below.get(key) ?? []) {
      unmet.get(step.key)?.delete(key);
      if (unmet.get(step.key)?.size === 0) free.push(step);
    }
  }
  // Each step that is left waits for another that is left, so a walk among them comes round.
  const path = new Set<string>();
  let [key] = unmet.keys();
  while (key !== undefined && !path.has(key)) {
    path.add(key);
    [key] = unmet.get(key) ?? [];
  }
  const keys = [...path];
  return key === undefined ? undefined : [...keys.slice(keys.indexOf(key)), key];
}
