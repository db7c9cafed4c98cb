import { UserError } from "@millrace/model";
import type Docker from "dockerode";
import type { Context } from "../executor.ts";
import { orAbort, untilStopped } from "../shared/stopping.ts";
import { engineReason, removeContainer, statusOf, stopContainer } from "./engine.ts";
import { mergeEnvironments } from "./fields.ts";
import { label, labelsFor } from "./labels.ts";
import type { ContainerPlan } from "./plan.ts";
import { ensureImage } from "./pull.ts";

/**
 * Removes the containers of this run's earlier attempts that would conflict with the plan. It touches no other run's
 * container.
 */
export async function clearLeftovers(engine: Docker, plan: ContainerPlan, context: Context): Promise<void> {
  const { installationId, runId, workerId } = context.owner;
  const filters = { label: [`${label.installation}=${installationId}`, `${label.run}=${runId}`] };
  const ofRun = await untilStopped(context, (abortSignal) =>
    engine.listContainers({ all: true, filters, abortSignal }),
  );
  for (const { Id, Names, Labels, State } of ofRun) {
    const container = engine.getContainer(Id);
    const holdsName = plan.name !== undefined && Names.includes(`/${plan.name}`);
    const isSameTask = Labels[label.task] === plan.task;
    if (Labels[label.worker] === workerId) {
      if (holdsName && isSameTask && State === "exited") await removeContainer(container);
    } else if (holdsName) {
      await removeContainer(container);
    } else if (isSameTask) {
      await (Labels[label.keep] === "true" ? stopContainer(container, 0) : removeContainer(container));
    }
  }
}

/** Unlike `Binds`, a mount fails where the Engine's machine lacks the folder, so that no write vanishes there. */
function mountsOf({ host }: ContainerPlan, { runFolders = [] }: Context): unknown[] {
  const [mounts, binds] = [[host.Mounts ?? []].flat(), [host.Binds ?? []].flat()];
  const isTaken = (path: string): boolean =>
    binds.some((bind) => String(bind).split(":")[1] === path) || mounts.some((mount) => Object(mount).Target === path);
  const own = runFolders.filter(({ path }) => !isTaken(path));
  return [
    ...mounts,
    ...own.map(({ path, isReadOnly }) => ({ Type: "bind", Source: path, Target: path, ReadOnly: isReadOnly })),
  ];
}

export async function createContainer(
  engine: Docker,
  plan: ContainerPlan,
  context: Context,
): Promise<Docker.Container> {
  await untilStopped(context, (signal) => orAbort(ensureImage(engine, plan, context, signal), signal));
  const request = {
    // Without these two, dockerode repeats the whole body, secrets included, in the URL.
    _query: { name: plan.name ?? "", platform: plan.platform ?? "" },
    _body: {
      ...plan.config,
      Image: plan.image,
      Env: context.runFolders
        ? mergeEnvironments(
            context.runFolders.map(({ variable, path }) => `${variable}=${path}`),
            plan.config.Env,
          )
        : plan.config.Env,
      Labels: { ...plan.config.Labels, ...labelsFor(context, plan.task, plan.keep) },
      // A first process ignores the signals that it has no handler for, and reaps nothing.
      HostConfig: { Init: true, ...plan.host, ...(context.runFolders && { Mounts: mountsOf(plan, context) }) },
      NetworkingConfig: plan.network,
    },
    // The stop signal is not passed here: the Engine would still create the container, and we would never learn its id.
    abortSignal: AbortSignal.timeout(300_000),
  };
  return engine.createContainer(request).catch((error: unknown) => {
    if (statusOf(error) !== 409) throw error;
    throw new UserError(`a container named ${plan.name} exists already; remove it, or choose another name`);
  });
}

/** Stops a container, and removes it unless it is kept. A failure here does not change a result. */
export async function discard(
  container: Docker.Container,
  keep: boolean,
  graceSeconds: number,
  context: Context,
): Promise<void> {
  try {
    if (keep || graceSeconds > 0) await stopContainer(container, graceSeconds);
    if (!keep) await removeContainer(container);
  } catch (error) {
    context.warn(`the container ${container.id.slice(0, 12)} could not be cleaned up: ${engineReason(error)}`);
  }
}
