import type { JsonObject } from "@millrace/model";
import { plainParams } from "../params.ts";
import { words } from "./common.ts";
import { routeKeys } from "./control.ts";
import { type ExecutorName, executorSettings } from "./executors.ts";
import { key, record } from "./record.ts";
import { type SettingsTable, settings } from "./settings.ts";
import { list, mapping, text } from "./shape.ts";

// What `with:` holds for each `action:`, and beside `run:`.

export const runWith = record({
  shell: key(words, "The shell, with any arguments."),
  shellArgs: key(words, "More arguments for that shell."),
  shellPackages: key(list(text), "Packages for nix-shell."),
});

export const execWith = record(
  { command: key(text, "The program."), args: key(list(text), "Its arguments, each kept whole.") },
  { required: ["command"] },
);

const childKeys = {
  dag: key(text, "The flow: a later document's name, a name beside this file or in the flows folder, or a path."),
  params: key(plainParams, "Its parameters."),
};

/** The actions that the engine carries out itself. */
export const ownActions = {
  exec: execWith,
  noop: record({}),
  "dag.run": record(childKeys, { required: ["dag"] }),
  "dag.enqueue": record(
    { ...childKeys, queue: key(text, "The queue, instead of the flow's own.") },
    { required: ["dag"] },
  ),
  "outputs.write": record(
    { values: key(mapping, "Values for later steps and the calling run.") },
    { required: ["values"] },
  ),
  "router.route": record(routeKeys, { required: ["value", "routes"] }),
  "human.task": record(
    { prompt: key(text, "What the person is asked."), form: key(mapping, "A JSON Schema of the answers.") },
    { required: ["prompt"] },
  ),
};

export interface ExecutorAction {
  executor: ExecutorName;
  /** The executor's command, where the action's name gives it. */
  operation?: string;
  /** The key of `with` that gives it otherwise. */
  commandKey?: "command" | "filter";
  required: string[];
}

function family(executor: ExecutorName, required: Record<string, string[]>): [string, ExecutorAction][] {
  return Object.entries(required).map(([operation, keys]) => [
    `${executor}.${operation}`,
    { executor, operation, required: keys },
  ]);
}

const [PATH, BOTH_PATHS] = [["path"], ["source", "destination"]];

export const executorActions = new Map<string, ExecutorAction>([
  ...family("archive", { create: ["source"], extract: ["source"], list: ["source"] }),
  ...family("artifact", { write: ["path", "content"], read: PATH, list: [] }),
  ...family("file", {
    mkdir: PATH,
    write: ["path", "content"],
    copy: BOTH_PATHS,
    move: BOTH_PATHS,
    read: PATH,
    stat: PATH,
    list: PATH,
    delete: PATH,
  }),
  ...family("wait", { duration: ["duration"], until: ["until"], file: PATH, http: ["url"] }),
  ["docker.run", { executor: "docker", commandKey: "command", required: [] }],
  ["container.run", { executor: "docker", commandKey: "command", required: [] }],
  ["http.request", { executor: "http", required: ["method", "url"] }],
  ["jq.filter", { executor: "jq", commandKey: "filter", required: ["filter"] }],
  ["log.write", { executor: "log", required: ["message"] }],
  ["mail.send", { executor: "mail", required: ["to"] }],
  ["ssh.run", { executor: "ssh", commandKey: "command", required: ["command"] }],
]);

export const actionNames = [...Object.keys(ownActions), ...executorActions.keys()];

export function actionSettings({ executor, commandKey }: ExecutorAction): SettingsTable {
  const description = commandKey === "filter" ? "The jq filter." : "A command, or a list of them.";
  return { ...executorSettings[executor], ...(commandKey && { [commandKey]: description }) };
}

/** Rules that tell an editor which keys `with` takes for the action that a step names. */
export function withRules(definitions: JsonObject): JsonObject[] {
  const namesByExecutor = new Map<string, string[]>();
  for (const [name, action] of executorActions) {
    definitions[`${action.executor}With`] ??= settings(actionSettings(action)).schema(definitions);
    namesByExecutor.set(action.executor, [...(namesByExecutor.get(action.executor) ?? []), name]);
  }
  const rule = (test: JsonObject, schema: JsonObject): JsonObject => ({
    if: { not: test },
    else: { properties: { with: schema } },
  });
  const naming = (names: string[]): JsonObject => ({ required: ["action"], properties: { action: { enum: names } } });
  return [
    rule({ required: ["run"] }, runWith.schema(definitions)),
    ...Object.entries(ownActions).map(([name, shape]) => rule(naming([name]), shape.schema(definitions))),
    ...[...namesByExecutor].map(([executor, names]) => rule(naming(names), { $ref: `#/definitions/${executor}With` })),
  ];
}
