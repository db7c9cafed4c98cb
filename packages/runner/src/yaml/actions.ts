import { loadExecutor } from "@millrace/executors";
import type { Action } from "@millrace/flows";
import { messageOf } from "@millrace/model";
import { fillWords } from "../values/commands.ts";
import { stepEnvironment } from "../values/environment.ts";
import { splitWords } from "../values/words.ts";
import { type ChildrenResult, callChildren, enqueueRun } from "./children.ts";
import { executorContext } from "./executors.ts";
import { loop } from "./loops.ts";
import {
  isDirect,
  isProgramAndArguments,
  type LaunchOptions,
  runCommand,
  runProgram,
  runScript,
  shellOf,
} from "./processes.ts";
import type { ResolvedStep } from "./resolved-step.ts";
import { type ActionResult, resultOfCode, SUCCESS } from "./resolved-step.ts";
import { mentionsOf } from "./step-scope.ts";

type ActionOf<Kind> = Extract<Action, { kind: Kind }>;

/** Flows with scoped references expect these variables to be passed on without being named. */
const dockerSettings = ["DOCKER_HOST", "DOCKER_API_VERSION", "DOCKER_CERT_PATH", "DOCKER_TLS_VERIFY"];

function launchOptionsOf({ context, setup, stopper, step, evaluator, dir, sinks }: ResolvedStep): LaunchOptions {
  const { names } = mentionsOf(step);
  const env = stepEnvironment(evaluator.scope, setup.flow.syntax.scoped ? [...names, ...dockerSettings] : names);
  return { stopper, tempDir: context.host.tempDir, cwd: dir, env, ...sinks() };
}

async function runCommands(
  { commands, maybeWords }: ActionOf<"commands">,
  resolved: ResolvedStep,
): Promise<ActionResult> {
  const { context, setup, step, evaluator, logs } = resolved;
  const launch = launchOptionsOf(resolved);
  if (maybeWords && isProgramAndArguments(commands, launch.cwd, launch.env.PATH ?? "")) {
    logs.note(
      "warn",
      `${step.name}: its list cannot be several commands, so it is run as one program and its arguments`,
    );
    return runProgram(await fillWords(commands, evaluator), launch);
  }
  const shell = isDirect(step.shell ?? setup.flow.shell)
    ? undefined
    : await shellOf(step, setup.flow, context.host, evaluator);
  for (const command of commands) {
    const result = shell
      ? await runCommand(command, shell, evaluator, launch)
      : await runProgram(await fillWords(splitWords(command), evaluator), launch);
    if (result.failure) return result;
  }
  return SUCCESS;
}

async function interpreterOf({ script, interpreter }: ActionOf<"script">, resolved: ResolvedStep): Promise<string[]> {
  const { context, setup, step, evaluator } = resolved;
  if (interpreter !== undefined) return fillWords(splitWords(interpreter), evaluator);
  const shebang = step.shell === undefined || isDirect(step.shell) ? /^#![ \t]*(\S.*)/.exec(script)?.[1] : undefined;
  return shebang === undefined ? shellOf(step, setup.flow, context.host, evaluator) : splitWords(shebang);
}

async function runExecutor(
  { executor, commands, script, config }: ActionOf<"executor">,
  resolved: ResolvedStep,
): Promise<ActionResult> {
  const { setup, step, evaluator, dir, stepEnv, stopper } = resolved;
  const sinks = resolved.sinks();
  const execute = await loadExecutor(executor);
  if (executor === "container" || executor === "docker") await resolved.context.records.expectContainers();
  const shell = step.shell && (await fillWords(step.shell, evaluator));
  stopper.stop.throwIfAborted();
  const context = {
    ...executorContext(resolved, evaluator, sinks),
    stepDir: dir,
    artifactsDir: setup.flow.artifacts ? setup.artifactsDir : undefined,
    stepEnv,
    shell: isDirect(shell) ? undefined : shell,
  };
  const { exitCode, message } = await execute({ commands, script, config }, context).catch((error: unknown) => ({
    exitCode: 1,
    message: messageOf(error),
  }));
  if (message !== undefined) sinks.stderr(`${message}\n`);
  return resultOfCode(exitCode, message);
}

/** Runs the step's action. */
export async function runAction(resolved: ResolvedStep): Promise<ActionResult | ChildrenResult> {
  const { action } = resolved.step;
  switch (action.kind) {
    case "commands":
      return runCommands(action, resolved);
    case "script":
      return runScript(
        action.script,
        await interpreterOf(action, resolved),
        resolved.evaluator,
        launchOptionsOf(resolved),
      );
    case "program":
      return runProgram(await fillWords(action.words, resolved.evaluator), launchOptionsOf(resolved));
    case "executor":
      return runExecutor(action, resolved);
    case "child":
      return callChildren(action, resolved);
    case "enqueue":
      return enqueueRun(action, resolved);
    case "foreach":
      return loop(action, resolved);
    case "publish":
    case "nothing":
      return SUCCESS;
  }
}
