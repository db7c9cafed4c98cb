/**
 * Where a piece of text came from, which decides what a shell may do with it.
 * `source` is the literal text of a default parameter, and is code. `written` text splits and globs.
 * `runtime` text only splits.
 */
type Origin = "source" | "written" | "runtime";

export interface Piece {
  text: string;
  origin: Origin;
}

export type Value = Piece[];

export function written(text: string): Value {
  return [{ text, origin: "written" }];
}

export function runtime(text: string): Value {
  return [{ text, origin: "runtime" }];
}

export function textOf(value: Value): string {
  let text = "";
  for (const piece of value) text += piece.text;
  return text;
}

export function isRuntime(value: Value): boolean {
  return value.some((piece) => piece.origin === "runtime");
}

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
  /** References are kept apart from variables, so that no given parameter can replace `consts.x`. */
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

  /** The texts of the variables and references in this scope and those that it hides, up to `base`. */
  textsAbove(base: Scope): string[] {
    if (this === base) return [];
    const own = [...this.#own.values(), ...this.#references.values()].map(({ value }) => textOf(value));
    return [...own, ...(this.#parent?.textsAbove(base) ?? [])];
  }

  textsOf(names: Iterable<string>): string[] {
    return Array.from(names, (name) => textOf(this.get(name)?.value ?? []));
  }

  /** Every variable, the withheld ones too. */
  variables(): Map<string, Value> {
    const variables = this.#parent?.variables() ?? new Map<string, Value>();
    for (const [name, { value }] of this.#own) variables.set(name, value);
    return variables;
  }

  references(): Map<string, Value> {
    const references = this.#parent?.references() ?? new Map<string, Value>();
    for (const [name, { value }] of this.#references) references.set(name, value);
    return references;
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
