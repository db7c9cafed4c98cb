import { programAction } from "./commands.ts";
import { childAction } from "./control.ts";
import { executorAction } from "./executor.ts";
import { quote } from "./report.ts";
import { actionNames, actionSettings, type ExecutorAction, executorActions, ownActions } from "./schema/actions.ts";
import { schemaFields } from "./schema/fields.ts";
import { kindRefusal } from "./schema/refusals.ts";
import { settings } from "./schema/settings.ts";
import { oneOrMany, type Shape, text } from "./schema/shape.ts";
import type { WrittenStep } from "./schema/step.ts";
import { NOTHING, type Scope, type StepAction } from "./scope.ts";
import { asTyped, type Mapping, objectOf, type Scalar, valueAt } from "./tree.ts";

/** A step with `action:` and `with:`. */
export function namedAction(name: Scalar, step: WrittenStep, scope: Scope): StepAction | undefined {
  const { report } = scope;
  const given: Mapping = step.with ?? { kind: "map", file: name.file, offset: name.offset, entries: [] };
  const read = <T>(shape: Shape<T>): Partial<T> => shape.read(given, `"with" of ${name.text}`, report) ?? {};
  switch (name.text) {
    case "noop":
      read(ownActions.noop);
      return NOTHING;
    case "exec": {
      const { command = "", args = [] } = read(ownActions.exec);
      return { action: programAction([command, ...args], step, scope) };
    }
    case "dag.run": {
      const { dag, params } = read(ownActions["dag.run"]);
      return dag === undefined ? undefined : { action: childAction(dag, params, step, scope) };
    }
    case "dag.enqueue": {
      const { dag = "", params = [], queue } = read(ownActions["dag.enqueue"]);
      return { action: { kind: "enqueue", flow: dag, params, queue } };
    }
    case "outputs.write": {
      const { values } = read(ownActions["outputs.write"]);
      return values && { action: { kind: "publish", values: objectOf(values, asTyped) } };
    }
    case "router.route": {
      const { value = "", routes = [] } = read(ownActions["router.route"]);
      return { ...NOTHING, routing: { value, routes } };
    }
    case "human.task": {
      const { prompt = "", form } = read(ownActions["human.task"]);
      if (!step.keys.id) report.error(name, 'human.task needs an "id", by which later steps read the answers');
      if (scope.within !== "flow")
        report.error(name, `human.task cannot be in a ${scope.within}; make it a step of the main flow`);
      if (step.keys.approval)
        report.error(step.keys.approval, 'human.task waits for a person already; remove "approval"');
      return {
        ...NOTHING,
        question: { prompt, fields: form ? schemaFields(form, "form", false, report) : [], into: "declared" },
      };
    }
  }
  const action = executorActions.get(name.text);
  if (action) return viaExecutor(name, action, given, step, scope);
  const hint = report.suggest(name.text, actionNames);
  return report.error(name, kindRefusal("the action", name.text) ?? `unknown action ${quote(name.text)}${hint}`);
}

function viaExecutor(
  name: Scalar,
  action: ExecutorAction,
  given: Mapping,
  step: WrittenStep,
  scope: Scope,
): StepAction | undefined {
  const { executor, operation, commandKey = "command", required } = action;
  const field = `"with" of ${name.text}`;
  const values = settings(actionSettings(action)).read(given, field, scope.report) ?? {};
  const missing = required.filter((key) => values[key] === undefined);
  for (const key of missing) scope.report.error(given, `${field} needs "${key}"`);
  if (missing.length > 0) return undefined;
  const { [commandKey]: _command, ...config } = values;
  const written = valueAt(given, commandKey);
  const lines = (written && oneOrMany(text).read(written, `with.${commandKey}`, scope.report)) ?? [];
  const commands = operation === undefined ? lines.map((line) => line.trim()) : [operation];
  return { action: executorAction(executor, { commands, config }, step, scope) };
}
