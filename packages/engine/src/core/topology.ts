// Walks over steps by their keys. They change nothing.

interface Node {
  key: string;
  needs: string[];
  follows?: string[];
}

function dependenciesOf({ needs, follows = [] }: Node): Set<string> {
  return new Set([...needs, ...follows]);
}

function dependantsByKey<T extends Node>(graph: T[]): Map<string, T[]> {
  const below = new Map<string, T[]>(graph.map((step) => [step.key, []]));
  for (const step of graph) for (const key of dependenciesOf(step)) below.get(key)?.push(step);
  return below;
}

/** The steps with these keys, and all that depend on them, directly or not. */
export function withAllBelow<T extends Node>(graph: T[], top: { key: string }[]): T[] {
  const below = dependantsByKey(graph);
  const found = new Set(top.map(({ key }) => key));
  for (const key of found) for (const step of below.get(key) ?? []) found.add(step.key);
  return graph.filter(({ key }) => found.has(key));
}

/** The steps that this one depends on, directly or not, with the nearest first. */
export function allAbove<T extends Node>(graph: T[], key: string): T[] {
  const byKey = new Map(graph.map((step) => [step.key, step]));
  const found = new Set([byKey.get(key)]);
  for (const step of found) for (const above of step ? dependenciesOf(step) : []) found.add(byKey.get(above));
  return [...found].slice(1).filter((step) => step !== undefined);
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
