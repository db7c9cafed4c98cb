import { singleQuoted } from "../words.ts";

/**
 * Shell variables that carry values into a command. The source gets only their names, so that even where our reading
 * of its quotes differs from the shell's, a value cannot become code.
 */
export class Carriers {
  readonly #names = new Map<string, string>();

  /** The expansion that gives this text. */
  carry(value: string): string {
    const text = value.replaceAll("\0", "");
    const name = this.#names.get(text) ?? `_millrace_${this.#names.size + 1}`;
    this.#names.set(text, name);
    return `\${${name}}`;
  }

  variables(): Record<string, string> {
    return Object.fromEntries([...this.#names].map(([text, name]) => [name, text]));
  }

  /** Assignments for the very start of the source, where no quote can be open. They stand in for an environment. */
  prelude(): string {
    return [...this.#names].map(([text, name]) => `${name}=${singleQuoted(text)}; `).join("");
  }
}
