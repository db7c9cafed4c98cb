import { dirname, resolve } from "node:path";
import type { StepCache } from "@millrace/model";
import type { Step } from "../definition.ts";
import { CHARACTERS_IN_A_NODE } from "./budget.ts";
import { quote } from "./report.ts";
import type { Scope } from "./scope.ts";
import type { BuiltStep } from "./step.ts";

// A plan is made before any value is known, so paths are compared as they are written. The run's preparation compares
// them again, filled in and with their links resolved.

const REFERENCE = /\$\{(?:env\.|params\.)?(\w+)\}|\$(\w+)/g;
const LONGEST_PATH = 4096;

function absolute(path: string, { root }: Scope): string {
  return resolve(dirname(root.node.file.path), root.workingDir ?? "", path);
}

/** Spells all references alike, and fills in those of `values`. The bound stops variables that double each other. */
function expand(text: string, values: Map<string, string>): string {
  let added = 0;
  return text.replace(REFERENCE, (_whole, braced?: string, bare?: string) => {
    const name = braced ?? bare ?? "";
    const value = values.get(name);
    added += value?.length ?? 0;
    return value !== undefined && added <= LONGEST_PATH ? value : `\${${name}}`;
  });
}

/** Gives equal texts for the spellings of one path. The step's own variables are filled in, since steps differ in them. */
function comparer({ env }: Step, scope: Scope): (path: string) => string {
  const values = new Map<string, string>();
  for (const { name, value } of env) values.set(name, expand(value, values));
  return (path) => absolute(expand(path, values), scope);
}

/** A glob of just that file. If the path is not known until the step runs, it is `reference`, which then holds it. */
function globOf(path: string, reference: string, scope: Scope): string {
  const whole = absolute(path, scope);
  const isKnown = ![path, scope.root.workingDir ?? "", whole].some((text) => /^~|[$`\\]/.test(text));
  return isKnown ? whole.replace(/[*?[\]{}()|]/g, "\\$&") : `\${${reference}}`;
}

/** Whether the step's one file is all that it leaves behind, and no secret goes into it. */
function isReusable({ build, outputs, repeat, question }: Step, { root }: Scope): boolean {
  const { variable, declared, decoded, published, schema } = outputs;
  const hasValues = variable || published || schema || declared.length > 0 || Object.keys(decoded).length > 0;
  return build?.output !== undefined && !hasValues && !repeat && !question && !root.secrets?.length;
}

/** A `cache` that the step has written itself is kept, and gets the declared files too. */
function cacheOf({ step, written }: BuiltStep, waitsOnlyForInputs: boolean, scope: Scope): StepCache | undefined {
  const isImplied = !written.keys.cache && waitsOnlyForInputs && isReusable(step, scope);
  if (!step.build || !(step.cache || isImplied)) return step.cache;
  const { inputs, output } = step.build;
  const own = step.cache ?? { key: [], inputs: [], outputs: [] };
  return {
    ...own,
    inputs: own.inputs.concat(inputs.map(({ name, path }) => globOf(path, `inputs.${name}`, scope))),
    outputs: own.outputs.concat(output ? globOf(output.path, `steps.${step.id}.outputs.${output.name}`, scope) : []),
  };
}

function findProducers(steps: BuiltStep[], scope: Scope): Map<string, Step> {
  const producers = new Map<string, Step>();
  for (const { step, written } of steps) {
    if (!step.build?.output) continue;
    const { path } = step.build.output;
    const file = comparer(step, scope)(path);
    const rival = producers.get(file);
    if (!rival) producers.set(file, step);
    else {
      scope.report.error(
        written.keys.outputs ?? written.node,
        `${quote(path)} has multiple producers, ${quote(rival.name)} and ${quote(step.name)}; give each its own file`,
      );
    }
  }
  return producers;
}

/** Makes each step wait for the producers of its inputs, and gives a cache to those whose file can be used again. */
export function linkBuildSteps(steps: BuiltStep[], scope: Scope): void {
  const paths = steps.reduce((count, { step }) => count + (step.build ? step.build.inputs.length + 1 : 0), 0);
  const nodesEach = Math.floor((scope.root.workingDir?.length ?? 0) / CHARACTERS_IN_A_NODE);
  if (!scope.budget.spend(paths * nodesEach, "the working_dir in each of its paths", scope.root.node)) return;
  const producers = findProducers(steps, scope);
  for (const built of steps) {
    const { step, written } = built;
    if (!step.build) continue;
    const comparable = comparer(step, scope);
    const inferred = new Set<string>();
    for (const { path } of step.build.inputs) {
      const producer = producers.get(comparable(path));
      if (producer === step) {
        scope.report.error(
          written.keys.inputs ?? written.node,
          `${quote(path)} is both an input and the output of this step; write the result to another file`,
        );
      } else if (producer) inferred.add(producer.name);
    }
    // Dagu runs a step whenever one of its `depends` has run. Only the effect of a producer shows in a cache's key.
    const waitsOnlyForInputs = step.needs.every((name) => inferred.has(name));
    step.cache = cacheOf(built, waitsOnlyForInputs, scope);
    step.needs = [...new Set([...step.needs, ...inferred])];
  }
}
