import { loadExecutor } from "@millrace/executors/table";
import type { Action } from "@millrace/flows/definition";
import { fillWords } from "@millrace/flows/values/commands";
import { stepEnvironment } from "@millrace/flows/values/environment";
import { splitWords } from "@millrace/flows/values/words";
import { messageOf } from "@millrace/model";
import { type ChildrenResult, callChildren, enqueueRun } from "./children.ts";
import { isProgramAndArguments } from "./command-list.ts";
import { type Ending, endingOfCode, SUCCESS } from "./ending.ts";
import { executorContext } from "./executor-context.ts";
import { loop } from "./loops.ts";
import { runCommand, runProgram, runScript, type Site } from "./processes.ts";
import { isDirect, shellOf } from "./shells.ts";
import { mentionsOf } from "./step-scope.ts";
import type { Task } from "./task.ts";

type ActionOf<Kind> = Extract<Action, { kind: Kind }>;

/** Flows with scoped references date from when these were passed on unasked. */
const dockerSettings = ["DOCKER_HOST", "DOCKER_API_VERSION", "DOCKER_CERT_PATH", "DOCKER_TLS_VERIFY"];

function siteOf({ context, setup, halt, step, evaluator, dir, sinks }: Task): Site {
  const { names } = mentionsOf(step);
  const env = stepEnvironment(evaluator.scope, setup.flow.syntax.scoped ? [...names, ...dockerSettings] : names);
  return { halt, tempDir: context.host.tempDir, cwd: dir, env, ...sinks() };
}

async function runCommands({ commands, maybeWords }: ActionOf<"commands">, task: Task): Promise<Ending> {
  const { context, setup, step, evaluator, logs } = task;
  const site = siteOf(task);
  if (maybeWords && isProgramAndArguments(commands, site.cwd, site.env.PATH ?? "")) {
    logs.note(
      "warn",
      `${step.name}: its list cannot be several commands, so it is run as one program and its arguments`,
    );
    return runProgram(await fillWords(commands, evaluator), site);
  }
  const shell = isDirect(step.shell ?? setup.flow.shell)
    ? undefined
    : await shellOf(step, setup.flow, context.host, evaluator);
  for (const command of commands) {
    const ending = shell
      ? await runCommand(command, shell, evaluator, site)
      : await runProgram(await fillWords(splitWords(command), evaluator), site);
    if (ending.failure) return ending;
  }
  return SUCCESS;
}

async function interpreterOf({ script, interpreter }: ActionOf<"script">, task: Task): Promise<string[]> {
  const { context, setup, step, evaluator } = task;
  if (interpreter !== undefined) return fillWords(splitWords(interpreter), evaluator);
  const shebang = step.shell === undefined || isDirect(step.shell) ? /^#![ \t]*(\S.*)/.exec(script)?.[1] : undefined;
  return shebang === undefined ? shellOf(step, setup.flow, context.host, evaluator) : splitWords(shebang);
}

async function runExecutor({ executor, commands, script, config }: ActionOf<"executor">, task: Task): Promise<Ending> {
  const { step, evaluator, dir, stepEnv, halt } = task;
  const sinks = task.sinks();
  const execute = await loadExecutor(executor);
  if (executor === "container" || executor === "docker") await task.context.records.expectContainers();
  const shell = step.shell && (await fillWords(step.shell, evaluator));
  halt.stop.throwIfAborted();
  const context = {
    ...executorContext(task, evaluator, sinks),
    stepDir: dir,
    stepEnv,
    shell: isDirect(shell) ? undefined : shell,
  };
  const { exitCode, message } = await execute({ commands, script, config }, context).catch((error: unknown) => ({
    exitCode: 1,
    message: messageOf(error),
  }));
  if (message !== undefined) sinks.stderr(`${message}\n`);
  return endingOfCode(exitCode, message);
}

/** Does what the step says. */
export async function perform(task: Task): Promise<Ending | ChildrenResult> {
  const { action } = task.step;
  switch (action.kind) {
    case "commands":
      return runCommands(action, task);
    case "script":
      return runScript(action.script, await interpreterOf(action, task), task.evaluator, siteOf(task));
    case "program":
      return runProgram(await fillWords(action.words, task.evaluator), siteOf(task));
    case "executor":
      return runExecutor(action, task);
    case "child":
      return callChildren(action, task);
    case "enqueue":
      return enqueueRun(action, task);
    case "foreach":
      return loop(action, task);
    case "publish":
    case "nothing":
      return SUCCESS;
  }
}
