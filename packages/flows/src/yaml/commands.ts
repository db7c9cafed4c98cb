import type { Action } from "../definition.ts";
import { commandLine, executorAction, impliedExecutor } from "./executor.ts";
import type { WrittenStep } from "./schema/step.ts";
import type { Scope } from "./scope.ts";
import type { Scalar } from "./tree.ts";

interface ShellWork {
  lines: string[];
  script?: string;
  shell?: string[];
  /** The step asks for the worker itself, even under a root container or ssh. */
  isLocal?: boolean;
}

export function linesOf(written: Scalar[] | undefined): string[] {
  return (written ?? []).map(({ text }) => text.trim()).filter(Boolean);
}

/** A step of commands or a script, which runs on the worker unless a container or a server is named around it. */
export function shellAction({ lines, script, shell, isLocal }: ShellWork, step: WrittenStep, scope: Scope): Action {
  const executor = isLocal && !step.keys.container ? undefined : impliedExecutor(step, scope);
  if (executor) return executorAction(executor, { commands: lines, script, shell, config: {} }, step, scope);
  const [first = "", ...others] = lines;
  if (script !== undefined) {
    if (first.includes("\n"))
      scope.report.error(
        step.keys.command ?? step.node,
        'a command of several lines is a script, so it cannot go with "script"',
      );
    return { kind: "script", script, interpreter: (others.length > 0 ? commandLine(lines) : first) || undefined };
  }
  if (others.length === 0 && first.includes("\n")) return { kind: "script", script: `${first}\n` };
  const maybeWords = scope.dialect === "1" && others.length > 0 && /^\S+$/.test(first);
  if (maybeWords) {
    const rule =
      "it is one program and its arguments if a later entry cannot be a command, and several commands otherwise";
    scope.report.warn(
      step.keys.command ?? step.node,
      `this list has two readings: ${rule}; to be sure, write one line`,
    );
  }
  return { kind: "commands", commands: lines, maybeWords };
}

export function programAction(words: string[], step: WrittenStep, scope: Scope): Action {
  const executor = impliedExecutor(step, scope);
  if (!executor) return { kind: "program", words };
  return executorAction(executor, { commands: [commandLine(words)], config: {} }, step, scope);
}

/** `shell_args` mean nothing without the shell that they are for. */
export function shellOf(
  written: Pick<WrittenStep, "shell" | "shellArgs" | "node">,
  { report }: Pick<Scope, "report">,
): string[] | undefined {
  const { shell = [], shellArgs = [], node } = written;
  if (shell.length > 0) return [...shell, ...shellArgs];
  return shellArgs.length > 0 ? report.error(node, '"shell_args" needs "shell" beside it') : undefined;
}
