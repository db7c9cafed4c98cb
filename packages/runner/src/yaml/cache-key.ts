import { createHash } from "node:crypto";
import { existsSync } from "node:fs";
import { readFile, stat } from "node:fs/promises";
import { dirname } from "node:path";
import { escapeGlob, InputFiles, namedIn, relocated, targetsOf } from "@millrace/files/cache";
import type { YamlFlow } from "@millrace/flows";
import { type StepCache, streams } from "@millrace/model";
import type { CachePlan } from "../cache/cached-try.ts";
import { Facts } from "../cache/facts.ts";
import { RunPaths } from "../cache/run-paths.ts";
import { evaluateText } from "../values/evaluate.ts";
import { referenceAt } from "../values/references.ts";
import { textOf } from "../values/scope.ts";
import { containerOwner } from "./executors.ts";
import { defaultShell } from "./processes.ts";
import type { ResolvedStep } from "./resolved-step.ts";

// What the result of a YAML step depends on, apart from its input files.

/** Every step gets these, but they differ from run to run, or repeat the parameters. */
const ONLY_IF_NAMED = [
  "DAG_RUN_ID",
  "DAG_REQUEST_ID",
  "DAG_NAME",
  "MILLRACE_SCHEDULED_AT",
  "DAG_PARAMS_JSON",
  "DAGU_PARAMS_JSON",
];
const START_TIME = /^(context\.)?attempt\.started_at$/;
/** The end of the path of a step's log, which begins with its run's id. */
const LOG_PATH_END = /\/([\da-f-]{36})\/[\w.-]+\.\d+\.(?:out|err)\b/g;
const MAX_TEXT_LOG_BYTES = 32 * 1024 * 1024;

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

function flowContainerOf({ setup, step }: ResolvedStep): YamlFlow["container"] {
  return step.action.kind === "executor" ? containerOwner(setup).flow.container : undefined;
}

/** Everything that is written of the step, and of the flow's shell and container that it runs in. */
function textsOf(resolved: ResolvedStep): string[] {
  const { setup, step } = resolved;
  return textsIn([step, step.shell ?? setup.flow.shell, flowContainerOf(resolved)]);
}

/** The variables that reach the step. The machine's own count only if the step names them. */
function variablesOf(resolved: ResolvedStep): Map<string, string> {
  const { context, setup, evaluator } = resolved;
  const { scope } = evaluator;
  const variables = new Map<string, string>();
  for (const [name, text] of Object.entries(scope.exported())) {
    const isMachines = scope.get(name) === setup.system.get(name) && context.host.env[name] === text;
    if (!isMachines) variables.set(name, text);
  }
  const all = scope.variables();
  for (const name of namedIn(textsOf(resolved).join("\n"), [...all.keys()]))
    variables.set(name, textOf(all.get(name) ?? []));
  for (const name of ONLY_IF_NAMED) variables.delete(name);
  return variables;
}

/** The variables that an input file may name too, and the other texts that may name them. */
export function variablesIfNamed(resolved: ResolvedStep): Pick<CachePlan, "ifNamed" | "texts"> {
  const { scope } = resolved.evaluator;
  return {
    ifNamed: new Map(ONLY_IF_NAMED.map((name) => [name, textOf(scope.get(name)?.value ?? [])])),
    texts: [...textsOf(resolved), ...variablesOf(resolved).values()],
  };
}

/** Returns the values of the references in these texts that are not variables. */
function referencesIn(texts: string[], { evaluator }: ResolvedStep): Map<string, string> {
  const values = new Map<string, string>();
  for (const text of texts) {
    for (const { index } of text.matchAll(/\$/g)) {
      const { name = "", binding } = referenceAt(text, index, evaluator) ?? {};
      if (binding?.reach === "reference" && !START_TIME.test(name)) values.set(name, textOf(binding.value));
    }
  }
  return values;
}

/** Returns the logs of other steps that a value has a path to, as a child's parameter may. */
function logsIn(text: string, { ids }: RunPaths, { logs }: ResolvedStep): string[] {
  return [...text.matchAll(LOG_PATH_END)].flatMap(({ 0: end, 1: id = "", index }) => {
    if (!ids.includes(id)) return [];
    // A path may hold spaces, so only the disk can tell where in the text it begins.
    const before = text.slice(Math.max(0, index - 4096), index);
    const path = Array.from(before.matchAll(/\//g), (slash) => before.slice(slash.index) + end).find(existsSync);
    return path === undefined || Object.values(logs.paths).includes(path) ? [] : [path];
  });
}

/** A log counts by its content, without the paths into its own run's folders. */
async function digestOfLog(path: string, paths: RunPaths, { dir, stopper }: ResolvedStep): Promise<string> {
  const stats = await stat(path).catch(() => undefined);
  if (stats?.isFile() && stats.size <= MAX_TEXT_LOG_BYTES)
    return createHash("sha256")
      .update(relocated(await readFile(path), paths.withoutPaths))
      .digest("hex");
  const { digests } = await InputFiles.read(targetsOf(escapeGlob(path), dir), stopper.stop);
  return [...digests.values()].join();
}

export async function factsOf(cache: StepCache, paths: RunPaths, resolved: ResolvedStep): Promise<Facts> {
  const { context, setup, step, evaluator, dir } = resolved;
  const { action } = step;
  const { flow } = setup;
  const key: string[] = [];
  // A command here that stayed as it is written would be a key that never changes.
  for (const text of cache.key) key.push(paths.withoutPaths(await evaluateText(text, evaluator, { runs: "all" })));

  const container = flowContainerOf(resolved);
  const config = action.kind === "executor" ? action.config : undefined;
  const shell = step.shell ?? flow.shell;
  const facts = new Facts(context.cache);
  facts.add("cache.key", key);
  facts.add("the command", [{ ...action, config: undefined }, step.pasteValues, flow.syntax]);
  facts.add("the shell", [shell ?? (config ? null : defaultShell(context.host)), !step.shell, step.shellPackages]);
  facts.add("the image or another setting of its executor", [config, container]);
  facts.add("the working folder", paths.neutral(dir));
  facts.add("an output setting", [step.outputs, step.build?.output?.name, step.stdout, step.stderr, step.mergedLog]);

  const addValue = async (what: string, text: string): Promise<void> => {
    facts.add(what, paths.neutral(text));
    for (const path of logsIn(text, paths, resolved)) facts.add(what, await digestOfLog(path, paths, resolved));
  };
  for (const [name, text] of variablesOf(resolved)) await addValue(`the variable ${name}`, text);
  const values = referencesIn(textsIn([action, shell, container, step.outputs]), resolved);
  for (const [name, path] of logsAbove(resolved)) values.set(name, await digestOfLog(path, paths, resolved));
  for (const [name, text] of values) await addValue(`\${${name}}`, text);
  return facts;
}
