import { type Param, paramName, type Syntax, type Variable, type YamlFlow } from "@millrace/flows";
import type { GivenParam } from "@millrace/model";
import { CommandFailed, type Evaluator, evaluate } from "./evaluate.ts";
import { mentionsIn } from "./references.ts";
import { runtime, type Value, written } from "./scope.ts";

/** One name that a run evaluates before its first step. */
export interface RootEntry {
  /** Unique in its flow, and the same on every worker. */
  key: string;
  name: string;
  /** All that is written for it. */
  text: string;
  /** Gives nothing for a parameter that has no value. */
  evaluate(evaluator: Evaluator): Promise<Value | undefined>;
}

/** If `syntax` is given, the variables are read in it instead of the flow's syntax. */
export function variableEntries(group: string, variables: Variable[], syntax?: Syntax): RootEntry[] {
  return variables.map(({ name, value }, index) => ({
    key: `${group}.${index}`,
    name,
    text: value,
    evaluate: (evaluator) => evaluate(value, syntax ? { ...evaluator, syntax } : evaluator),
  }));
}

async function defaultOf(param: Param, evaluator: Evaluator): Promise<Value | undefined> {
  if (param.evaluate !== undefined) {
    try {
      return await evaluate(param.evaluate, evaluator, { runs: "all" });
    } catch (error) {
      if (!(error instanceof CommandFailed) || param.value === undefined) throw error;
    }
  }
  if (param.value === undefined) return undefined;
  return param.literal ? written(param.value) : evaluate(param.value, evaluator, { isSource: true });
}

/** The declared parameters, each replaced by a given one of its name or place, and then the undeclared ones. */
export function paramEntries(flow: YamlFlow, given: GivenParam[]): RootEntry[] {
  const entries = new Map<string, RootEntry>();
  for (const [index, param] of flow.params.entries()) {
    const name = paramName(param, index);
    const text = `${param.evaluate ?? ""} ${param.value ?? ""}`;
    entries.set(name, { key: `params.${name}`, name, text, evaluate: (evaluator) => defaultOf(param, evaluator) });
  }
  for (const [index, param] of given.entries()) {
    const name = paramName(param, index);
    entries.set(name, { key: `params.${name}`, name, text: "", evaluate: async () => runtime(param.value) });
  }
  return [...entries.values()];
}

/** The entries that these texts need, directly or through earlier entries, in their order. */
export function neededBy(texts: string[], entries: RootEntry[]): RootEntry[] {
  const { names } = mentionsIn(texts.join(" "));
  const needed: RootEntry[] = [];
  for (const entry of entries.toReversed()) {
    if (!names.has(entry.name)) continue;
    needed.unshift(entry);
    for (const name of mentionsIn(entry.text).names) names.add(name);
  }
  return needed;
}
