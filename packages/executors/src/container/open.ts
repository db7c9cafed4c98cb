import type Docker from "dockerode";
import type { Context, SharedContainer } from "../executor.ts";
import { clearLeftovers, createContainer, discard } from "./create.ts";
import { cleanUpSignal, relay } from "./engine.ts";
import { tagPrefix, workerTag } from "./labels.ts";
import type { ContainerPlan, ExternalContainer } from "./plan.ts";
import { untilReady, untilRunning } from "./ready.ts";
import { signalTagged } from "./signal.ts";

const STOP_GRACE_SECONDS = 10;
const idle = ["sh", "-c", "while sleep 86400; do :; done"];

/** Gives a running container for commands to be run in by exec. */
export function openContainer(
  engine: Docker,
  wanted: ContainerPlan | ExternalContainer,
  context: Context,
): Promise<SharedContainer> {
  return "foreignName" in wanted ? borrow(engine, wanted, context) : start(engine, wanted, context);
}

async function borrow(
  engine: Docker,
  { foreignName, task, exec }: ExternalContainer,
  context: Context,
): Promise<SharedContainer> {
  const id = await untilRunning(engine, foreignName, context);
  // An earlier worker of this run may have died with a command still running here.
  const leftovers = { prefix: tagPrefix(context, task), except: workerTag(context) };
  await signalTagged(engine, { id, exec }, leftovers, "SIGKILL");
  return { id, exec, close: async () => {} };
}

async function start(engine: Docker, plan: ContainerPlan, context: Context): Promise<SharedContainer> {
  const first = { keepalive: idle, command: plan.config.Cmd, entrypoint: undefined }[plan.startup];
  const config = first ? { ...plan.config, Entrypoint: first.slice(0, 1), Cmd: first.slice(1) } : plan.config;
  await clearLeftovers(engine, plan, context);
  const container = await createContainer(engine, { ...plan, config }, context);
  try {
    await container.start({ abortSignal: context.kill });
    await untilReady(engine, container, plan, context);
  } catch (error) {
    await showLastLines(engine, container, context).catch(() => {});
    await discard(container, false, 0, context);
    throw error;
  }
  let closing: Promise<void> | undefined;
  const close = (): Promise<void> => {
    closing ??= discard(container, plan.keep, plan.startup === "keepalive" ? 0 : STOP_GRACE_SECONDS, context);
    return closing;
  };
  return { id: container.id, exec: { env: [] }, close };
}

/** Prints the end of the container's log, since removing the container would lose the reason why it failed. */
async function showLastLines(engine: Docker, container: Docker.Container, { stderr }: Context): Promise<void> {
  await container.kill({ abortSignal: cleanUpSignal() }).catch(() => {});
  const logs = await container.logs({
    follow: true,
    stdout: true,
    stderr: true,
    tail: 20,
    abortSignal: cleanUpSignal(),
  });
  await relay(engine, logs, { stdout: stderr, stderr });
}
