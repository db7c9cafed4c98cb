import type { Condition } from "@millrace/flows";
import { messageOf, UserError } from "@millrace/model";
import { CommandFailed, type Evaluator, evaluateText } from "../values/evaluate.ts";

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

/** Runs a written command and gives its exit code. */
export type RunTest = (command: string) => Promise<number>;

interface Finding {
  holds: boolean;
  /** Describes what was found. The text is not truncated, so that a secret in it can still be masked. */
  account: string;
}

async function examine(condition: Condition, evaluator: Evaluator, run: RunTest): Promise<Finding> {
  if (condition.kind === "command") {
    const exitCode = await run(condition.command);
    return { holds: exitCode === 0, account: `\`${condition.command}\` exited with code ${exitCode}` };
  }
  const { value, expected, evaluates } = condition;
  const text = await evaluateText(value, evaluator, evaluates ? { runs: "all" } : {});
  const test = await lineTest(expected, "equals");
  const lines = text.replace(/\r?\n$/, "").split(/\r?\n/);
  const holds = text === expected || lines.some(test);
  return { holds, account: `expected "${expected}", and ${value} gave "${text}"` };
}

/** Returns why the first unmet condition fails, or undefined if all hold. */
export async function firstUnmet(
  conditions: Condition[],
  evaluator: Evaluator,
  run: RunTest,
): Promise<string | undefined> {
  for (const condition of conditions) {
    const { holds, account } = await examine(condition, evaluator, run).catch((error: unknown) => {
      if (error instanceof CommandFailed) return { holds: false, account: error.message };
      throw error;
    });
    if (holds === condition.negate) return condition.negate ? `it is negated, but held: ${account}` : account;
  }
  return undefined;
}
