import type { Condition } from "../definition.ts";
import { CommandFailed, type Evaluator, evaluateText } from "../values/evaluate.ts";
import { lineTest } from "./lines.ts";

/** Runs a written command and gives its exit code. */
export type RunTest = (command: string) => Promise<number>;

interface Finding {
  holds: boolean;
  /** What was seen, for people. The text is whole, so that a secret in it can still be masked. */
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

/** Why the first condition that does not hold does not, if there is one. */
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
