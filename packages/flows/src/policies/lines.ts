import { messageOf, UserError } from "@millrace/model";

export type LineTest = (line: string) => boolean;

/** After `re:` a pattern, found anywhere in the line; otherwise text that the line equals or contains. */
export async function lineTest(expected: string, plain: "equals" | "contains"): Promise<LineTest> {
  if (!expected.startsWith("re:")) return (line) => (plain === "equals" ? line === expected : line.includes(expected));
  const { RE2JS } = await import("re2js");
  try {
    const pattern = RE2JS.compile(expected.slice(3));
    return (line) => pattern.test(line);
  } catch (error) {
    throw new UserError(`"${expected}" is not a regular expression: ${messageOf(error)}`);
  }
}

/** A longer line is searched in overlapping windows, so that memory stays flat. */
const WINDOW_CHARACTERS = 1 << 20;
const OVERLAP_CHARACTERS = 1 << 14;

/** Watches a stream for a line that passes one of the tests. */
export class LineWatch {
  readonly #tests: LineTest[];
  readonly #decoder = new TextDecoder();
  #open = "";
  #found = false;

  constructor(tests: LineTest[]) {
    this.#tests = tests;
  }

  #passes(line: string): boolean {
    return this.#tests.some((test) => test(line.endsWith("\r") ? line.slice(0, -1) : line));
  }

  write(data: Uint8Array | string): void {
    if (this.#found) return;
    const lines = (typeof data === "string" ? data : this.#decoder.decode(data, { stream: true })).split("\n");
    lines[0] = this.#open + lines[0];
    this.#open = lines.pop() ?? "";
    if (this.#open.length > WINDOW_CHARACTERS) {
      lines.push(this.#open);
      this.#open = this.#open.slice(-OVERLAP_CHARACTERS);
    }
    this.#found = lines.some((line) => this.#passes(line));
  }

  found(): boolean {
    return this.#found || (this.#open !== "" && this.#passes(this.#open));
  }
}
