import type { Step, YamlFlow } from "@millrace/flows";

/** The nearest steps above one that set variables. Each is `offset` further away than `distances` says. */
interface Frontier {
  distances: Map<Step, number>;
  offset: number;
}

export interface Setter {
  step: Step;
  /** This is true if every remaining setter is an ancestor of this one. */
  isOnlyWayUp: boolean;
}

/** The names of the variables that a step may leave for those below it. */
export function variablesSetBy({ outputs, question }: Step): string[] {
  const answers = question?.into === "variables" ? question.fields.map((field) => field.name) : [];
  return outputs.variable ? [outputs.variable.name, ...answers] : answers;
}

/** Indexes the ancestors of each step, so that lookups stay cheap in a long chain. */
export class Ancestry {
  readonly byName: ReadonlyMap<string, Step>;
  readonly byId: ReadonlyMap<string | undefined, Step>;
  /** Every variable that some step sets. */
  readonly variables: ReadonlySet<string>;
  readonly #frontiers = new Map<Step, Frontier>();
  /** The length of the longest way up. */
  readonly #depths = new Map<Step, number>();

  constructor({ steps }: YamlFlow) {
    this.byName = new Map(steps.map((step) => [step.name, step]));
    this.byId = new Map(steps.map((step) => [step.id, step]));
    this.variables = new Set(steps.flatMap(variablesSetBy));
  }

  #parents(step: Step): Step[] {
    return [...new Set([...step.needs, ...step.follows])].flatMap((name) => this.byName.get(name) ?? []);
  }

  #join(parents: Step[]): Frontier {
    const frontiers = parents.map((parent): Frontier => {
      const above = variablesSetBy(parent).length > 0 ? undefined : this.#frontiers.get(parent);
      return above ? { ...above, offset: above.offset + 1 } : { distances: new Map([[parent, 0]]), offset: 1 };
    });
    if (frontiers.length === 1 && frontiers[0]) return frontiers[0];
    const joined = new Map<Step, number>();
    for (const { distances, offset } of frontiers) {
      for (const [step, distance] of distances)
        joined.set(step, Math.min(distance + offset, joined.get(step) ?? Infinity));
    }
    return { distances: joined, offset: 0 };
  }

  // The walk uses an explicit stack, since a long chain would overflow the call stack.
  #frontier(step: Step): Frontier {
    const stack = [step];
    for (let top = stack.at(-1); top; top = stack.at(-1)) {
      const parents = this.#frontiers.has(top) ? undefined : this.#parents(top);
      const missing = parents?.filter((parent) => !this.#frontiers.has(parent)) ?? [];
      if (parents && missing.length === 0) {
        this.#frontiers.set(top, this.#join(parents));
        this.#depths.set(
          top,
          parents.reduce((depth, parent) => Math.max(depth, (this.#depths.get(parent) ?? 0) + 1), 0),
        );
      }
      if (missing.length === 0) stack.pop();
      for (const parent of missing) stack.push(parent);
    }
    return this.#frontiers.get(step) ?? { distances: new Map(), offset: 0 };
  }

  /** Yields the ancestors that set variables, nearest first. Of two at the same distance, the lower one comes first. */
  *settersAbove(step: Step): Generator<Setter> {
    const reached = new Map<Step, number>();
    const queue: { step: Step; distance: number; depth: number }[] = [];
    for (let next = { step, distance: 0 }; ; ) {
      const { distances, offset } = this.#frontier(next.step);
      const waiting = queue.length;
      for (const [above, further] of distances) {
        const distance = next.distance + further + offset;
        if (distance >= (reached.get(above) ?? Infinity)) continue;
        reached.set(above, distance);
        queue.push({ step: above, distance, depth: this.#depths.get(above) ?? 0 });
      }
      if (queue.length > waiting) queue.sort((a, b) => b.distance - a.distance || a.depth - b.depth);
      let nearest = queue.pop();
      while (nearest && reached.get(nearest.step) !== nearest.distance) nearest = queue.pop();
      if (nearest === undefined) return;
      yield { step: nearest.step, isOnlyWayUp: queue.length === 0 };
      next = nearest;
    }
  }

  /** The steps that this one depends on, directly or not, with the nearest first. */
  *above(lower: Step): Generator<Step> {
    const seen = new Set(this.#parents(lower));
    for (const step of seen) {
      yield step;
      for (const parent of this.#parents(step)) seen.add(parent);
    }
  }

  isAbove(upper: Step, lower: Step): boolean {
    for (const step of this.above(lower)) if (step === upper) return true;
    return false;
  }
}

const indexes = new WeakMap<YamlFlow, Ancestry>();

export function ancestryOf(flow: YamlFlow): Ancestry {
  const ancestry = indexes.get(flow) ?? new Ancestry(flow);
  indexes.set(flow, ancestry);
  return ancestry;
}
