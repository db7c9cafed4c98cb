import { UserError } from "@millrace/model";
import type Docker from "dockerode";
import type { z } from "zod";
import type { Context, Outcome, Spec } from "../executor.ts";
import { shellWords } from "../shared/commands.ts";
import { flag, listOf, readSettings, section, text } from "../shared/settings.ts";
import { untilStopped } from "../shared/stopping.ts";
import { clearLeftovers } from "./create.ts";
import { ifStatus, withEngine } from "./engine.ts";
import { containerConfig, hostConfig, networkingConfig } from "./engine-fields.ts";
import { bindOf, environment, mergeEnvironments, pullPolicy, volume } from "./fields.ts";
import { taskOf } from "./labels.ts";
import type { ContainerPlan, ExternalContainer } from "./plan.ts";
import { runStep } from "./run-step.ts";

const schema = section({
  image: text.optional(),
  containerName: text.optional(),
  pull: pullPolicy.default("missing"),
  platform: text.optional(),
  autoRemove: flag.default(false),
  volumes: listOf(volume).default([]),
  workingDir: text.optional(),
  env: environment.optional(),
  shell: shellWords.optional(),
  container: containerConfig.default({}),
  host: hostConfig.default({}),
  network: networkingConfig.optional(),
  exec: section({
    user: text.optional(),
    workingDir: text.optional(),
    env: environment.optional(),
    privileged: flag.optional(),
    tty: flag.optional(),
  }).optional(),
});

type Settings = z.output<typeof schema>;

export async function execute(spec: Spec, context: Context): Promise<Outcome> {
  const settings = await readSettings("docker", schema, spec.config, context);
  if (settings.exec && !settings.containerName) throw new UserError("docker: exec needs a containerName");
  return withEngine(context, async (engine) => {
    const container = await chooseContainer(engine, settings, taskOf(spec), context);
    return runStep(engine, { container, commands: spec.commands, shell: settings.shell }, context);
  });
}

async function chooseContainer(
  engine: Docker,
  settings: Settings,
  task: string,
  context: Context,
): Promise<ContainerPlan | ExternalContainer> {
  const { image, containerName: name, exec } = settings;
  const plan = image ? planOf(image, settings, task, context) : undefined;
  if (!name) {
    if (plan) return plan;
    throw new UserError("docker: image or containerName is required");
  }
  if (plan) {
    await clearLeftovers(engine, plan, context);
    const found = await untilStopped(context, (abortSignal) =>
      engine.getContainer(name).inspect({ abortSignal }).catch(ifStatus(404)),
    );
    // The Engine also finds a container by the start of its id, which a name such as "db" can be.
    if (!found?.State.Running || found.Name !== `/${name}`) return plan;
  }
  const env = mergeEnvironments(settings.env, exec?.env);
  return { foreignName: name, task, exec: { workingDir: settings.workingDir, ...exec, env } };
}

function planOf(image: string, settings: Settings, task: string, context: Context): ContainerPlan {
  const { AutoRemove, Resources, Binds = [], ...host } = settings.host;
  const config = {
    WorkingDir: settings.workingDir,
    ...settings.container,
    Env: mergeEnvironments(settings.env, settings.container.Env),
  };
  return {
    image,
    name: settings.containerName || undefined,
    platform: settings.platform || undefined,
    pullPolicy: settings.pull,
    task,
    // We remove it ourselves: the Engine's AutoRemove could take the exit code with it.
    keep: !(settings.autoRemove || AutoRemove),
    config,
    host: { ...host, ...Resources, Binds: [...Binds, ...settings.volumes].map((bind) => bindOf(bind, context)) },
    network: settings.network,
    startup: "keepalive",
    waitFor: "running",
  };
}
