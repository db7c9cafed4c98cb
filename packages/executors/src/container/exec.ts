import { setTimeout as delay } from "node:timers/promises";
import { UserError } from "@millrace/model";
import type Docker from "dockerode";
import type { Context, Outcome, SharedContainer } from "../executor.ts";
import { commandWords, runInOrder } from "../shared/commands.ts";
import { onAbort, orAbort, untilStopped } from "../shared/stopping.ts";
import { relay } from "./engine.ts";
import { newExecTag } from "./labels.ts";
import type { ExecSettings } from "./plan.ts";
import { signalTagged } from "./signal.ts";

export const KILLED = 137;

export interface ExecTarget extends SharedContainer {
  exec: ExecSettings;
  task: string;
  shell?: string[];
}

export function execCommands(
  engine: Docker,
  target: ExecTarget,
  commands: string[],
  context: Context,
): Promise<Outcome> {
  if (commands.length === 0) throw new UserError("a command is required in a container that is running");
  return runInOrder(commands, context, async (command) =>
    execWords(engine, target, await commandWords(command, target.shell, context), context),
  );
}

async function execWords(engine: Docker, target: ExecTarget, words: string[], context: Context): Promise<number> {
  const { user, workingDir, env, privileged, tty } = target.exec;
  const tag = newExecTag(context, target.task);
  const exec = await untilStopped(context, (abortSignal) =>
    engine.getContainer(target.id).exec({
      Cmd: words,
      Env: [...env, tag],
      User: user,
      WorkingDir: workingDir,
      Privileged: privileged,
      Tty: tty,
      AttachStdout: true,
      AttachStderr: true,
      abortSignal,
    }),
  );
  const hangUp = new AbortController();
  const send = (signal: NodeJS.Signals): Promise<boolean> => signalTagged(engine, target, { prefix: tag }, signal);
  // A stop can come before the process is there to be found.
  const insist = async (signal: NodeJS.Signals): Promise<boolean> => (await send(signal)) || (await send(signal));
  const run = async (): Promise<number> => {
    await relay(engine, await exec.start({ Tty: tty, abortSignal: hangUp.signal }), context, tty);
    return exitCodeOf(exec, hangUp.signal);
  };
  const ended = run();
  const release = onAbort(context.stop, () => void insist(context.stopSignal));
  try {
    const exitCode = await orAbort(ended, context.kill);
    // This kills the children that outlived a stopped command.
    if (context.stop.aborted) await send("SIGKILL");
    return exitCode;
  } catch (error) {
    if (!context.kill.aborted) throw error;
    if (!(await insist("SIGKILL")) && (await exec.inspect()).Running) {
      context.warn("the command could not be ended inside its container, which needs sh, tr and grep for that");
      await target.close();
    }
    return KILLED;
  } finally {
    release();
    hangUp.abort();
  }
}

/** The output can end before the process does. */
async function exitCodeOf(exec: Docker.Exec, signal: AbortSignal): Promise<number> {
  for (let pauseMs = 5; ; pauseMs = Math.min(pauseMs * 2, 500)) {
    const { Running, ExitCode } = await exec.inspect({ abortSignal: signal });
    if (!Running && ExitCode !== null) return ExitCode;
    await delay(pauseMs, undefined, { signal });
  }
}
