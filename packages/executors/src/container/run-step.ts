import type Docker from "dockerode";
import type { Context, Outcome } from "../executor.ts";
import { commandWords } from "../shared/commands.ts";
import { onAbort } from "../shared/stopping.ts";
import { clearLeftovers, createContainer, discard } from "./create.ts";
import { relay } from "./engine.ts";
import { execCommands, KILLED } from "./exec.ts";
import { mergeEnvironments, stepEnvironment } from "./fields.ts";
import { openContainer } from "./open.ts";
import type { ContainerPlan, ExternalContainer } from "./plan.ts";

export interface ContainerStep {
  container: ContainerPlan | ExternalContainer;
  commands: string[];
  shell?: string[];
}

/** Runs a step in a container that is not the run's. The container's variables win over the step's. */
export async function runStep(engine: Docker, step: ContainerStep, context: Context): Promise<Outcome> {
  const { container: wanted, commands, shell } = step;
  const withStepEnv = (env?: string[]): string[] => mergeEnvironments(stepEnvironment(context), env);
  const container =
    "foreignName" in wanted
      ? { ...wanted, exec: { ...wanted.exec, env: withStepEnv(wanted.exec.env) } }
      : { ...wanted, config: { ...wanted.config, Env: withStepEnv(wanted.config.Env) } };
  if (!("foreignName" in container) && commands.length <= 1) {
    const Cmd = commands[0] === undefined ? container.config.Cmd : await commandWords(commands[0], shell, context);
    return { exitCode: await runOnce(engine, { ...container, config: { ...container.config, Cmd } }, context) };
  }
  const opened = await openContainer(engine, container, context);
  try {
    return await execCommands(engine, { ...opened, task: container.task, shell }, commands, context);
  } finally {
    await opened.close();
  }
}

/** Runs a new container's own process to its end. */
async function runOnce(engine: Docker, plan: ContainerPlan, context: Context): Promise<number> {
  await clearLeftovers(engine, plan, context);
  const container = await createContainer(engine, plan, context);
  const abortSignal = context.kill;
  let release = (): void => {};
  try {
    // Attach before the start, so that no output is missed with any log driver.
    const output = await container.attach({ stream: true, stdout: true, stderr: true, abortSignal });
    const relayed = relay(engine, output, context, plan.config.Tty);
    relayed.catch(() => {});
    await container.start({ abortSignal });
    release = onAbort(context.stop, () => void container.kill({ signal: context.stopSignal }).catch(() => {}));
    const [{ StatusCode }] = await Promise.all([container.wait({ abortSignal }), relayed]);
    return StatusCode;
  } catch (error) {
    if (abortSignal.aborted) return KILLED;
    throw error;
  } finally {
    release();
    await discard(container, plan.keep, 0, context);
  }
}
