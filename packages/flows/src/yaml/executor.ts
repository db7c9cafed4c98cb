import type { JsonObject } from "@millrace/model";
import type { Action } from "../definition.ts";
import type { ExecutorName } from "./schema/executors.ts";
import type { WrittenStep } from "./schema/step.ts";
import type { Scope } from "./scope.ts";
import type { Place } from "./tree.ts";

/** What a step hands to an executor, whichever keys it was written with. */
export interface Work {
  commands: string[];
  script?: string;
  shell?: string[];
  config: JsonObject;
}

/** The executor of a step that names none, if its commands do not run on the worker itself. */
export function impliedExecutor(step: WrittenStep, { root }: Scope): "docker" | "ssh" | undefined {
  if (step.keys.container || root.keys.container) return "docker";
  return root.keys.ssh ? "ssh" : undefined;
}

export function executorAction(executor: ExecutorName, work: Work, step: WrittenStep, scope: Scope): Action {
  if (executor === "docker") return containerAction(work, step, scope);
  if (step.keys.container)
    scope.report.error(step.keys.container, `the ${executor} executor does not run in a container; remove "container"`);
  const { commands, script } = work;
  if (executor === "ssh") {
    const config = sshConfig(work.config, scope);
    checkRemote("over ssh", work, config.shell !== undefined || work.shell !== undefined, step, scope);
    if (config.host === undefined && config.ip === undefined)
      scope.report.error(step.node, 'an ssh step needs a "host", in its own settings or in the root\'s "ssh"');
    return { kind: "executor", executor, commands, config };
  }
  checkCommands(executor, work, step, scope);
  return {
    kind: "executor",
    executor,
    commands,
    script,
    config: executor === "mail" ? mailConfig(work.config, scope) : work.config,
  };
}

function commandPlace({ keys, node }: WrittenStep): Place {
  return keys.run ?? keys.command ?? node;
}

const COMMAND_EXAMPLES: Partial<Record<ExecutorName, string>> = {
  archive: "extract, create or list",
  artifact: "write, read or list",
  file: "an operation such as write",
  http: "METHOD URL",
  jq: "a filter",
  wait: "duration, until, file or http",
};

function checkCommands(
  executor: ExecutorName,
  { commands, script, config }: Work,
  step: WrittenStep,
  { report }: Scope,
): void {
  const example = COMMAND_EXAMPLES[executor];
  if (example === undefined && commands.length > 0)
    report.error(commandPlace(step), `the ${executor} executor takes no command; remove it`);
  if (
    example !== undefined &&
    commands.length !== 1 &&
    !(executor === "http" && commands.length === 0 && config.url !== undefined)
  ) {
    report.error(commandPlace(step), `the ${executor} executor needs one command: ${example}`);
  }
  if (script !== undefined && executor !== "http" && executor !== "jq") {
    report.error(step.keys.script ?? step.node, `the ${executor} executor takes no script; remove it`);
  }
}

/** A remote executor has no file to put a script in. 2.x passes several lines to the shell that the settings name. */
function checkRemote(
  where: string,
  { commands, script }: Work,
  hasShell: boolean,
  step: WrittenStep,
  scope: Scope,
): void {
  const cure = 'use a list of commands, or one such as sh -c "…"';
  if (script !== undefined) scope.report.error(step.keys.script ?? step.node, `a script cannot run ${where}; ${cure}`);
  if (!(hasShell && scope.dialect === "2") && commands.some((command) => command.includes("\n"))) {
    scope.report.error(
      commandPlace(step),
      `a command of several lines is a script, which cannot run ${where}; ${cure}`,
    );
  }
}

function containerAction(work: Work, step: WrittenStep, scope: Scope): Action {
  const { report } = scope;
  const { executor, config, shell } = containerOf(work, step, scope);
  checkRemote("in a container", work, shell !== undefined || config.shell !== undefined, step, scope);
  if (work.shell) {
    report.error(
      step.keys.shell ?? step.keys.with ?? step.node,
      'a step in a container cannot have a "shell"; write sh -c "…" as its command',
    );
  }
  if (executor !== "docker" && Object.keys(work.config).length > 0) {
    const place = step.keys.executor ?? step.keys.config ?? step.keys.with ?? step.node;
    const used =
      executor === "container"
        ? 'its "container"'
        : 'the root\'s container; for one of its own, give the step a "container"';
    report.warn(place, `these docker settings are ignored, since the step runs in ${used}`);
  }
  if (executor === "docker" && config.image === undefined && config.containerName === undefined) {
    report.error(step.node, 'a docker step needs an "image", or the name of a running container');
  }
  const inShell = (command: string): string =>
    shell?.length ? commandLine([...shell, ...(/^-\w*c$/.test(shell.at(-1) ?? "") ? [] : ["-c"]), command]) : command;
  return { kind: "executor", executor, commands: work.commands.map(inShell), config };
}

function containerOf(
  { config }: Work,
  step: WrittenStep,
  { root, dialect }: Scope,
): { executor: string; config: JsonObject; shell?: string[] } {
  if (step.keys.container)
    return { executor: "container", config: step.container?.settings ?? {}, shell: step.container?.shell };
  // Only the 1.x manual puts a step that names an image into the root's container all the same.
  const hasOwn = dialect === "2" && (config.image !== undefined || config.containerName !== undefined);
  return root.keys.container && !hasOwn
    ? { executor: "run-container", config: {}, shell: root.container?.shell }
    : { executor: "docker", config };
}

function sshConfig(own: JsonObject, { root, dialect }: Scope): JsonObject {
  const replacesRoot = dialect === "1" && Object.keys(own).length > 0;
  return replacesRoot ? own : { strictHostKey: true, ...root.ssh, ...own };
}

function mailConfig(own: JsonObject, { mail }: Scope): JsonObject {
  const from = mail.error?.from ?? mail.smtp?.username;
  return { ...(from !== undefined && { from }), ...own, ...(mail.smtp && { smtp: mail.smtp }) };
}

/** A line that splits into these words again. */
export function commandLine(words: string[]): string {
  return words.map((word) => (/^[\w./:=@%+,-]+$/.test(word) ? word : `'${word.replaceAll("'", `'"'"'`)}'`)).join(" ");
}
