import type { Copy, Outputs, Step } from "../definition.ts";
import { buildAction } from "./action.ts";
import { readBuildPaths } from "./build-paths.ts";
import { checkCache } from "./cache.ts";
import { approvalQuestion } from "./control.ts";
import { quote } from "./report.ts";
import { isVariableForm, outputSources, outputVariable, type StreamTarget } from "./schema/outputs.ts";
import { NEVER_CONTINUE } from "./schema/policies.ts";
import type { WrittenStep } from "./schema/step.ts";
import { NOTHING, type Routing, type Scope } from "./scope.ts";

export interface BuiltStep {
  step: Step;
  written: WrittenStep;
  routing?: Routing;
}

/** A step by itself: `needs` and `follows` are filled in once all steps have their names. */
export function buildStep(name: string, written: WrittenStep, scope: Scope): BuiltStep {
  const { root, report } = scope;
  const added = (root.defaults?.env?.length ?? 0) + (root.defaults?.preconditions?.length ?? 0);
  const defaults = scope.budget.spend(added, "the defaults of each step", written.node) ? root.defaults : undefined;
  const { action, shell, shellPackages, question, routing } = buildAction(name, written, scope) ?? NOTHING;
  if (written.keys.dir && written.keys.workingDir)
    report.error(written.keys.dir, '"dir" is the older name of "workingDir"; remove one of the two');
  for (const pattern of written.dependencies ?? []) scope.dependencies.add(pattern);
  const step: Step = {
    name,
    id: written.id?.text,
    description: written.description,
    action,
    needs: [],
    follows: [],
    shell,
    shellPackages: shellPackages ?? written.shellPackages ?? [],
    workingDir: written.workingDir || written.dir || undefined,
    env: [...(defaults?.env ?? []), ...(written.env ?? [])],
    stdout: copyOf(written.stdout, scope),
    stderr: copyOf(written.stderr, scope),
    mergedLog: (written.logOutput ?? root.logOutput) === "merged",
    outputs: buildOutputs(written, scope),
    cache: written.cache || undefined,
    preconditions: [
      ...(defaults?.preconditions ?? []),
      ...(written.preconditions ?? []),
      ...(written.precondition ?? []),
    ],
    continueOn: written.continueOn ?? defaults?.continueOn ?? NEVER_CONTINUE,
    retry: written.retryPolicy ?? defaults?.retryPolicy,
    repeat: (written.repeatPolicy ?? defaults?.repeatPolicy) || undefined,
    timeoutMs: (written.timeoutSec ?? defaults?.timeoutSec ?? 0) * 1000 || undefined,
    stopSignal: written.signalOnStop ?? defaults?.signalOnStop ?? "SIGTERM",
    pasteValues: written.pasteValues ?? root.pasteValues ?? false,
    onWorkerLost: written.onWorkerLost ?? root.onWorkerLost ?? "rerun",
    selector: labelsOf(written.workerSelector),
    mailOn: {
      failure: written.mailOnError ?? written.mailOn?.failure ?? defaults?.mailOnError ?? false,
      success: written.mailOn?.success ?? false,
    },
    question: question ?? (written.approval && approvalQuestion(written.approval, scope)),
  };
  step.build = readBuildPaths(step, written, scope);
  if (root.artifacts?.enabled === false) refuseArtifacts(step, written, scope);
  const built = { step, written, routing };
  checkCache(built, report);
  return built;
}

function refuseArtifacts({ action, stdout, stderr }: Step, { keys, node }: WrittenStep, { report }: Scope): void {
  const places = [
    action.kind === "executor" && action.executor === "artifact" && (keys.action ?? node),
    stdout?.relativeTo === "artifacts" && keys.stdout,
    stderr?.relativeTo === "artifacts" && keys.stderr,
  ];
  for (const place of places) {
    if (place)
      report.error(place, 'this step uses artifacts, but "artifacts.enabled" is false; remove that, or set it to true');
  }
}

export function labelsOf(selector: Step["selector"]): Step["selector"] {
  return selector && Object.keys(selector).length > 0 ? selector : undefined;
}

function copyOf(target: StreamTarget | undefined, { isOld }: Scope): Copy | undefined {
  const copy = target?.copy;
  return copy?.relativeTo === "flow" && isOld ? { ...copy, relativeTo: "step" } : copy;
}

function buildOutputs(written: WrittenStep, { report, dialect }: Scope): Outputs {
  const { keys, outputs: declared = [], output = written.ouptut } = written;
  if (keys.ouptut) report.warn(keys.ouptut, '"ouptut" is read as "output"; correct its spelling');
  if (keys.outputs && !keys.id)
    report.error(keys.outputs, 'a step with "outputs" needs an "id", by which later steps read them');
  const names = new Set<string>();
  for (const { name } of declared) {
    if (names.has(name))
      report.error(keys.outputs ?? written.node, `duplicate output ${quote(name)}; remove one of the two`);
    names.add(name);
  }
  const isVariable = output !== undefined && (dialect === "1" || isVariableForm(output));
  const isBlank = output?.kind === "scalar" && output.text.trim() === "";
  return {
    variable: isVariable && !isBlank ? outputVariable.read(output, "output", report) : undefined,
    declared: declared.filter(({ path }) => path === undefined),
    decoded: (output && !isVariable && outputSources.read(output, "output", report)) || {},
    published: written.stdout?.published,
    schema: written.outputSchema,
  };
}
