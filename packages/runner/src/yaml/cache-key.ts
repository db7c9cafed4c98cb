import { dirname } from "node:path";
import { escapeGlob, InputFiles, targetsOf } from "@millrace/files/cache";
import { type StepCache, streams } from "@millrace/model";
import { Facts } from "../cache/facts.ts";
import { RunPaths } from "../cache/run-paths.ts";
import { evaluateText } from "../values/evaluate.ts";
import { referenceAt } from "../values/references.ts";
import { textOf } from "../values/scope.ts";
import { containerOwner } from "./executors.ts";
import { defaultShell } from "./processes.ts";
import type { ResolvedStep } from "./resolved-step.ts";
import { mentionsOf } from "./step-scope.ts";

// What the result of a YAML step depends on, apart from its input files.

/** Every step gets these, but they differ from run to run, or repeat the parameters. */
const ONLY_IF_NAMED = /^(DAG_RUN_ID|DAG_REQUEST_ID|DAG_NAME|MILLRACE_SCHEDULED_AT|DAGU?_PARAMS_JSON)$/;
const START_TIME = /^(context\.)?attempt\.started_at$/;

/** Every string in a value, at any depth. */
export function textsIn(value: unknown): string[] {
  if (typeof value === "string") return [value];
  return typeof value === "object" && value !== null ? Object.values(value).flatMap(textsIn) : [];
}

/** The logs of other steps that this one can read, by their references. */
function logsAbove({ evaluator }: ResolvedStep): [name: string, path: string][] {
  return [...evaluator.scope.references()]
    .filter(([name]) => /^(?!params\.|consts\.|foreach\.)[\w-]+\.std(out|err)$/.test(name))
    .map(([name, value]) => [name, textOf(value)]);
}

/** `outputFile` is where the step writes its declared outputs. */
export async function runPathsOf(resolved: ResolvedStep, outputFile: string | undefined): Promise<RunPaths> {
  const { context, setups, logs, build } = resolved;
  const paths: [string, string | undefined][] = [
    ...streams.map((stream): [string, string] => [stream, logs.paths[stream]]),
    ...logsAbove(resolved).filter(([, path]) => path !== "/dev/null"),
    ["output file", outputFile],
    ["new output", build?.staging],
  ];
  const ids = [context.claim.attemptId];
  // A child may have been handed a path into the folders of any run above it.
  for (let { setup } = resolved, whose = ""; ; whose += "parent's ") {
    const { run, flow, workspaceDir, artifactsDir, logFolder } = setup;
    ids.push(run.id);
    paths.push(
      [`${whose}workspace`, workspaceDir],
      [`${whose}artifacts`, artifactsDir],
      [`${whose}logs`, logFolder],
      [`${whose}flow`, dirname(flow.path)],
    );
    if (!run.parent) return RunPaths.of(paths, ids);
    setup = await setups.held(await context.records.run(run.parent.runId));
  }
}

/** The variables that reach the step. The machine's own count only if the step names them. */
function variablesOf({ context, setup, evaluator: { scope } }: ResolvedStep, named: Set<string>): Map<string, string> {
  const variables = new Map<string, string>();
  for (const [name, text] of Object.entries(scope.exported())) {
    const isMachines = scope.get(name) === setup.system.get(name) && context.host.env[name] === text;
    if (!isMachines && !ONLY_IF_NAMED.test(name)) variables.set(name, text);
  }
  for (const name of named) {
    const binding = scope.get(name);
    if (binding && binding.reach !== "reference") variables.set(name, textOf(binding.value));
  }
  return variables;
}

/** Returns the variables that these texts name, and the values of their other references. */
function referencesIn(texts: string[], { evaluator }: ResolvedStep): { names: string[]; values: Map<string, string> } {
  const names: string[] = [];
  const values = new Map<string, string>();
  for (const text of texts) {
    for (const { index } of text.matchAll(/\$/g)) {
      const { name = "", binding } = referenceAt(text, index, evaluator) ?? {};
      if (binding?.reach !== "reference") names.push(name);
      else if (!START_TIME.test(name)) values.set(name, textOf(binding.value));
    }
  }
  return { names, values };
}

export async function factsOf(cache: StepCache, paths: RunPaths, resolved: ResolvedStep): Promise<Facts> {
  const { context, setup, step, evaluator, dir, stopper } = resolved;
  const { action } = step;
  const { flow } = setup;
  const key: string[] = [];
  // A command here that stayed as it is written would be a key that never changes.
  for (const text of cache.key) key.push(paths.withoutPaths(await evaluateText(text, evaluator, { runs: "all" })));

  const container = action.kind === "executor" ? containerOwner(setup).flow.container : undefined;
  const config = action.kind === "executor" ? action.config : undefined;
  const shell = step.shell ?? flow.shell;
  const facts = new Facts(context.cache);
  facts.add("cache.key", key);
  facts.add("the command", [{ ...action, config: undefined }, step.pasteValues, flow.syntax]);
  facts.add("the shell", [shell ?? (config ? null : defaultShell(context.host)), !step.shell, step.shellPackages]);
  facts.add("the image or another setting of its executor", [config, container]);
  facts.add("the working folder", paths.neutral(dir));
  facts.add("an output setting", [step.outputs, step.build?.output?.name, step.stdout, step.stderr, step.mergedLog]);

  const { names, values } = referencesIn(textsIn([action, shell, container, step.outputs]), resolved);
  const named = new Set([...mentionsOf(step).names, ...names]);
  for (const [name, text] of variablesOf(resolved, named)) facts.add(`the variable ${name}`, paths.neutral(text));
  for (const [name, path] of logsAbove(resolved)) {
    const log = await InputFiles.read(targetsOf(escapeGlob(path), dir), stopper.stop);
    values.set(name, [...log.digests.values()].join());
  }
  for (const [name, text] of values) facts.add(`\${${name}}`, paths.neutral(text));
  return facts;
}
