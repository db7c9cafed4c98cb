import { linesOf, programAction, shellAction, shellOf } from "./commands.ts";
import { approvalQuestion, childAction, foreachAction } from "./control.ts";
import { executorAction } from "./executor.ts";
import { expandCall } from "./functions.ts";
import { namedAction } from "./named-action.ts";
import { quote } from "./report.ts";
import { runWith } from "./schema/actions.ts";
import { approval } from "./schema/control.ts";
import { executorSettings, isExecutorName } from "./schema/executors.ts";
import { kindRefusal } from "./schema/refusals.ts";
import { settings } from "./schema/settings.ts";
import type { WrittenStep } from "./schema/step.ts";
import { NOTHING, type Scope, type StepAction } from "./scope.ts";
import type { Mapping, Scalar } from "./tree.ts";

type StepKey = keyof WrittenStep["keys"];

const OLDER_WAYS: StepKey[] = [
  "command",
  "script",
  "type",
  "config",
  "executor",
  "call",
  "params",
  "shell",
  "shellArgs",
  "exec",
];

/** What a step does. Undefined, with an error, if that cannot be told. */
export function buildAction(name: string, step: WrittenStep, scope: Scope): StepAction | undefined {
  const doing = actionOf(name, step, scope);
  const { parallel, params, maxConcurrent, value, routes } = step.keys;
  if (!doing) return undefined;
  if (doing.action.kind !== "child") {
    if (parallel)
      scope.report.error(
        parallel,
        '"parallel" needs a flow to call; add "call" or "action: dag.run", or use "foreach"',
      );
    if (params) scope.report.warn(params, '"params" is ignored, since this step calls no flow');
  }
  if (maxConcurrent && !parallel)
    scope.report.warn(maxConcurrent, `"${maxConcurrent.text}" is ignored, since this step has no "parallel"`);
  const routeKey = value ?? routes;
  if (routeKey && !doing.routing)
    scope.report.error(routeKey, `"${routeKey.text}" belongs to a step with "type: router"`);
  return doing;
}

function actionOf(name: string, step: WrittenStep, scope: Scope): StepAction | undefined {
  const { keys } = step;
  const alone = (main: Scalar, rivals: StepKey[]): boolean => {
    const rival = rivals.map((key) => keys[key]).find((key) => key !== undefined);
    if (rival)
      scope.report.error(rival, `"${rival.text}" cannot go with "${main.text}" in one step; remove one of the two`);
    return rival === undefined;
  };
  if (keys.foreach)
    return alone(keys.foreach, ["run", "action", "with", ...OLDER_WAYS])
      ? { action: foreachAction(name, step, scope) }
      : undefined;
  if (keys.action)
    return alone(keys.action, ["run", ...OLDER_WAYS])
      ? step.action && namedAction(step.action, step, scope)
      : undefined;
  if (keys.run && scope.dialect === "2") return alone(keys.run, OLDER_WAYS) ? runAction(step, scope) : undefined;
  const call = keys.call ?? keys.run;
  if (call && !alone(call, ["command", "script", "exec", ...(keys.call ? (["run"] as const) : [])])) return undefined;
  if (keys.exec && !alone(keys.exec, ["command", "script", "shell", "type", "executor"])) return undefined;
  if (keys.with && !alone(keys.with, ["config"])) return undefined;
  if (keys.executor && !alone(keys.executor, ["type"])) return undefined;
  return olderAction(step, scope);
}

function runAction(step: WrittenStep, scope: Scope): StepAction | undefined {
  const given = step.with && runWith.read(step.with, '"with" beside "run"', scope.report);
  const shell = given && shellOf(given, scope);
  const lines = linesOf(step.run);
  if (lines.length === 0) return step.run && scope.report.error(step.keys.run ?? step.node, '"run" needs a command');
  return { action: shellAction({ lines, shell }, step, scope), shell, shellPackages: given?.shellPackages };
}

/** The keys from before `run:` and `action:`, which both dialects have. */
function olderAction(step: WrittenStep, scope: Scope): StepAction | undefined {
  const { call, run, exec, keys } = step;
  if (exec) return { action: programAction([exec.command ?? "", ...(exec.args ?? [])], step, scope) };
  if (run && run.length !== 1)
    return scope.report.error(keys.run ?? step.node, 'in 1.x "run" names one flow; for commands, write "command"');
  const target = call ?? run?.[0];
  if (target && "text" in target) return { action: childAction(target.text, step.params, step, scope) };
  if (!target)
    return keys.call || keys.run || keys.exec ? undefined : commandAction(linesOf(step.command), step, scope);
  const command = expandCall(target, scope.functions, scope.budget, scope.report);
  return command === undefined ? undefined : commandAction([command.trim()], step, scope);
}

function executorOf({ executor, type, config, with: given }: WrittenStep): { type?: Scalar; config?: Mapping } {
  if (executor && !("text" in executor)) return { type: executor.type, config: executor.config ?? config };
  return { type: executor ?? type, config: config ?? given };
}

function commandAction(lines: string[], step: WrittenStep, scope: Scope): StepAction | undefined {
  const { report } = scope;
  const { type, config } = executorOf(step);
  const shell = shellOf(step, scope);
  const script = step.script?.text.trim() ? step.script.text : undefined;
  const name =
    type?.text
      .trim()
      .toLowerCase()
      .replace(/^container$/, "docker") ?? "";
  if (isExecutorName(name)) {
    const values =
      config && settings(executorSettings[name], scope.dialect === "1").read(config, `the settings of ${name}`, report);
    return {
      action: executorAction(name, { commands: lines, script, shell, config: values ?? {} }, step, scope),
      shell,
    };
  }
  if (type && !["", "command", "shell"].includes(name)) return controlAction(type, config, step, scope);
  if (config?.entries.length) report.warn(config, "these settings are ignored, since the step names no executor");
  if (lines.length > 0 || script !== undefined || step.keys.container) {
    return { action: shellAction({ lines, script, shell, isLocal: name !== "" }, step, scope), shell };
  }
  const onlyPublishes = scope.dialect === "2" && step.output?.kind === "map";
  if (onlyPublishes || step.keys.approval) return NOTHING;
  const isReported =
    step.hasUnknownKey || (step.keys.command && !step.command?.length) || (step.keys.script && !step.script);
  if (isReported && report.hasErrors) return undefined;
  const ways =
    scope.dialect === "2" ? 'a command with "run", or an "action"' : 'a "command", a "script" or a flow to "call"';
  return report.error(step.node, `this step has nothing to run; give it ${ways}`);
}

/** Handles the step types that are not executors in Millrace. */
function controlAction(
  type: Scalar,
  config: Mapping | undefined,
  step: WrittenStep,
  scope: Scope,
): StepAction | undefined {
  const { report } = scope;
  if (type.text === "noop") return NOTHING;
  if (type.text === "router") {
    const { value, routes } = step;
    return value !== undefined && routes
      ? { ...NOTHING, routing: { value, routes } }
      : report.error(type, 'a router needs "value" and "routes"');
  }
  if (type.text === "hitl") {
    const written = approval.read(config ?? { ...step.node, entries: [] }, "the settings of hitl", report);
    return { ...NOTHING, question: written && approvalQuestion(written, scope) };
  }
  const hint = report.suggest(type.text, Object.keys(executorSettings));
  return report.error(type, kindRefusal("the executor", type.text) ?? `unknown executor ${quote(type.text)}${hint}`);
}

/** The word that a step without a name is named after. */
export function kindOf(step: WrittenStep, dialect: Scope["dialect"]): string {
  const { keys } = step;
  const named = step.action?.text.split(".")[0] ?? executorOf(step).type?.text;
  if (keys.parallel) return "parallel";
  if (keys.foreach) return "foreach";
  if (named) return named;
  if ((step.call && "text" in step.call) || (keys.run && dialect === "1")) return "dag";
  if (keys.container) return "docker";
  const [only = "", second] = linesOf(step.command ?? step.run);
  return keys.script || (second === undefined && only.includes("\n")) ? "script" : "cmd";
}
