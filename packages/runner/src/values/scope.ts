import { textOf, type Value } from "./value.ts";

/**
 * How a name reaches a step.
 * - `withheld`: a system variable, which is in the environment only of a step that refers to it.
 * - `ambient`: it is in the environment, and a command gets it by the shell's own rules.
 * - `filled`: it is in the environment, and is filled into commands too.
 * - `reference`: no variable, but something like `${build.exitCode}`.
 */
export type Reach = "withheld" | "ambient" | "filled" | "reference";

export interface Binding {
  value: Value;
  reach: Reach;
}

/** Names and their values. A scope hides its parent's names, and the parent must not change under it. */
export class Scope {
  readonly #parent: Scope | undefined;
  readonly #own = new Map<string, Binding>();
  /** Apart from the variables, so that no given parameter can take the place of `consts.x`. */
  readonly #references = new Map<string, Binding>();
  #exported: Record<string, string> | undefined;

  constructor(parent?: Scope) {
    this.#parent = parent;
  }

  set(name: string, value: Value, reach: Reach): this {
    (reach === "reference" ? this.#references : this.#own).set(name, { value, reach });
    this.#exported = undefined;
    return this;
  }

  get(name: string): Binding | undefined {
    return this.#references.get(name) ?? this.#own.get(name) ?? this.#parent?.get(name);
  }

  /** Every variable, the withheld ones too. */
  variables(): Map<string, Value> {
    const variables = this.#parent?.variables() ?? new Map<string, Value>();
    for (const [name, { value }] of this.#own) variables.set(name, value);
    return variables;
  }

  /** The variables that every step gets. */
  exported(): Readonly<Record<string, string>> {
    if (this.#exported) return this.#exported;
    const exported = { ...this.#parent?.exported() };
    for (const [name, { value, reach }] of this.#own) {
      if (reach !== "withheld") exported[name] = textOf(value);
    }
    this.#exported = exported;
    return exported;
  }
}
