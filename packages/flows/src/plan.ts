import {
  type ClosingHook,
  type FrozenSource,
  type Hook,
  type Outcome,
  outcomes,
  type Plan,
  type PlannedStep,
  type Runnable,
  scriptRules,
} from "@millrace/model";
import type { Definition, HandlerEvent, Step, YamlFlow } from "./definition.ts";

// These are the keys of a YAML flow's hooks. The engine keeps roles apart, so they cannot clash with a step's name.

const PREPARE_KEY = "prepare";
const CLEANUP_KEY = "cleanup";

export const handlerKeys: Record<HandlerEvent, string> = {
  init: "onInit",
  success: "onSuccess",
  failure: "onFailure",
  abort: "onCancel",
  exit: "onExit",
  wait: "onWait",
};

export type MailKind = "error" | "info" | "wait";

/** The key of a notification about the run, or about one of its steps. */
export function notificationKey(kind: MailKind, stepName?: string): string {
  return stepName === undefined ? `${kind}Mail` : `${kind}Mail:${stepName}`;
}

export function mailKindOf(key: string): MailKind {
  if (key.startsWith("error")) return "error";
  return key.startsWith("wait") ? "wait" : "info";
}

/** What the engine needs to know of a flow. */
export function toRunnable(flowKey: string, definition: Definition, source?: FrozenSource, part?: string): Runnable {
  const { name, title, path, queue, maxActiveRuns, retention, workspace } = definition;
  return {
    flowKey,
    flowName: name,
    title,
    path,
    plan: definition.kind === "script" ? { rules: { ...scriptRules, workspace }, steps: [] } : yamlPlan(definition),
    source,
    part,
    queue: { name: queue ?? name, limit: maxActiveRuns },
    retention,
  };
}

function yamlPlan(flow: YamlFlow): Plan {
  const { maxActiveSteps, timeoutMs, startGapMs, retry, placement, selector, workspace } = flow;
  const opening = handler(flow, "init");
  if (needsPreparing(flow)) opening.unshift({ key: PREPARE_KEY, role: "prepare", onWorkerLost: "rerun" });
  const closing = closingSteps(flow);
  return {
    rules: {
      opening,
      closing,
      maxActiveSteps,
      timeoutMs,
      startGapMs,
      retry,
      placement,
      selector,
      workspace,
      hasOwnFolder: hasOwnFolder(flow),
    },
    steps: flow.steps.map(plannedStep),
  };
}

const IN_WORKSPACE = /^\$\{?(MILLRACE_WORKSPACE|DAG_RUN_WORK_DIR|context\.paths\.work_dir)\b/;

/** Whether a step may work outside the workspace. A loop's inner steps are told of with the run that loops. */
function hasOwnFolder({ workingDir, steps, inline }: YamlFlow): boolean {
  const isOwn =
    workingDir.kind === "path" ? !IN_WORKSPACE.test(workingDir.path) : workingDir.kind === "inherited" && !inline;
  return (
    isOwn || steps.some((step) => /^[/~$]/.test(step.workingDir ?? "") && !IN_WORKSPACE.test(step.workingDir ?? ""))
  );
}

function plannedStep({ name, needs, follows, selector, onWorkerLost, continueOn }: Step): PlannedStep {
  return { key: name, needs, follows, selector, onWorkerLost, toleratesLoss: continueOn.failure };
}

function handler(flow: YamlFlow, event: HandlerEvent): Hook[] {
  const step = flow.handlers[event];
  return step ? [{ key: handlerKeys[event], role: "handler", onWorkerLost: step.onWorkerLost }] : [];
}

function closingSteps(flow: YamlFlow): ClosingHook[] {
  const after = (when: readonly Outcome[], steps: Hook[]): ClosingHook[] =>
    steps.map((step) => ({ ...step, when: [...when] }));
  const own = (isWanted: boolean, key: string, role: Hook["role"]): Hook[] =>
    isWanted ? [{ key, role, onWorkerLost: "rerun" }] : [];
  return [
    ...after(["succeeded", "partially_succeeded"], handler(flow, "success")),
    ...after(["failed"], handler(flow, "failure")),
    ...after(["aborted", "rejected"], handler(flow, "abort")),
    ...after(outcomes, handler(flow, "exit")),
    ...after(outcomes, own(flow.container !== undefined && !flow.inline, CLEANUP_KEY, "cleanup")),
    ...after(["failed", "partially_succeeded"], own(flow.mail.on.failure, notificationKey("error"), "notice")),
    ...after(["succeeded"], own(flow.mail.on.success, notificationKey("info"), "notice")),
  ];
}

/** Whether anything must happen once, or may fail, before the first step. Most flows save that round trip. */
function needsPreparing(flow: YamlFlow): boolean {
  if (flow.inline) return false;
  return (
    flow.secrets.length > 0 ||
    flow.preconditions.length > 0 ||
    flow.dependencies.length > 0 ||
    flow.steps.some((step) => step.build) ||
    flow.container !== undefined ||
    flow.paramsSchema !== undefined ||
    flow.params.some((param) => param.evaluate !== undefined || param.field !== undefined) ||
    ((flow.syntax.backticks || flow.baseSyntax?.backticks === true) &&
      rootValues(flow).some((value) => value?.includes("`")))
  );
}

function rootValues(flow: YamlFlow): (string | undefined)[] {
  const variables = [...flow.baseEnv, ...flow.env, ...flow.consts, ...flow.params.filter((param) => !param.literal)];
  const folder = flow.workingDir.kind === "path" ? flow.workingDir.path : undefined;
  return [...variables.map(({ value }) => value), ...flow.dotenv, folder, flow.logDir];
}
