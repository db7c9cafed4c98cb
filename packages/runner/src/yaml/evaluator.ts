import type { Condition, Step, YamlFlow } from "@millrace/flows";
import type { Host } from "../attempt-context.ts";
import { stepEnvironment, wholeEnvironment } from "../values/environment.ts";
import { CommandFailed, type Evaluator } from "../values/evaluate.ts";
import { mentionsIn } from "../values/references.ts";
import type { Scope } from "../values/scope.ts";
import { firstUnmet } from "./conditions.ts";
import { Capture, defaultShell, discard, runCommand, shellOf } from "./processes.ts";
import type { StopController } from "./stop-controller.ts";

// This file runs the commands in backticks and in conditions.

const MIB = 1024 * 1024;

export interface CommandContext {
  flow: YamlFlow;
  host: Host;
  stopper: StopController;
  cwd: string;
}

export async function substitute(
  command: string,
  evaluator: Evaluator,
  { flow, host, stopper, cwd }: CommandContext,
): Promise<string> {
  const maxBytes = Math.max(flow.maxOutputBytes, MIB);
  const stdout = new Capture(maxBytes);
  const stderr = new Capture(MIB);
  const env = wholeEnvironment(evaluator.scope);
  const launch = { stopper, tempDir: host.tempDir, cwd, env, stdout: stdout.sink, stderr: stderr.sink };
  const { failure } = await runCommand(command, defaultShell(host), evaluator, launch, {
    oneLine: false,
    fillsAll: true,
  });
  stopper.stop.throwIfAborted();
  const complaint = stderr.text();
  if (failure) throw new CommandFailed(`\`${command}\` failed: ${failure.message}${complaint ? `: ${complaint}` : ""}`);
  const output = stdout.text();
  if (output === undefined)
    throw new CommandFailed(`\`${command}\` printed more than ${maxBytes} bytes; raise maxOutputSize`);
  return output;
}

export function evaluatorFor(scope: Scope, commandContext: CommandContext, pasteValues = false): Evaluator {
  return {
    scope,
    syntax: commandContext.flow.syntax,
    pasteValues,
    substitute: (command, evaluator) => substitute(command, evaluator, commandContext),
  };
}

/** Returns why the conditions of a step or flow are not met, or undefined if they are. */
export function unmetCondition(
  conditions: Condition[],
  step: Step | undefined,
  evaluator: Evaluator,
  { flow, host, stopper, cwd }: CommandContext,
): Promise<string | undefined> {
  return firstUnmet(conditions, evaluator, async (command) => {
    const env = stepEnvironment(evaluator.scope, mentionsIn(command).names);
    const launch = { stopper, tempDir: host.tempDir, cwd, env, stdout: discard, stderr: discard };
    const { exitCode, failure } = await runCommand(
      command,
      await shellOf(step, flow, host, evaluator),
      evaluator,
      launch,
    );
    stopper.stop.throwIfAborted();
    if (failure?.reason === "spawn_failed") throw new Error(`a condition could not be run: ${failure.message}`);
    return exitCode;
  });
}
