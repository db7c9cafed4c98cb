import type { JsonObject } from "@millrace/model";
import { messageOf, UserError } from "@millrace/model";
import { RE2JS } from "re2js";
import type { z } from "zod";
import type { Context } from "../executor.ts";
import { flag, listOf, oneOf, parsed, readSettings, section, text } from "../shared/settings.ts";
import { bindOf, environment, type Port, port, pullPolicy, volume } from "./fields.ts";
import type { ContainerPlan, ExternalContainer } from "./plan.ts";

const logPattern = parsed((written) => {
  try {
    return written === "" ? undefined : RE2JS.compile(written);
  } catch (error) {
    throw new UserError(`is not a valid regular expression (${messageOf(error)})`);
  }
});

const schema = section({
  exec: text.optional(),
  user: text.optional(),
  workingDir: text.optional(),
  workDir: text.optional(),
  env: environment.default([]),
  image: text.optional(),
  name: text.optional(),
  pullPolicy: pullPolicy.optional(),
  platform: text.optional(),
  volumes: listOf(volume).optional(),
  ports: listOf(port).optional(),
  network: text.optional(),
  restartPolicy: oneOf("no", "always", "unless-stopped").optional(),
  startup: oneOf("keepalive", "entrypoint", "command").optional(),
  command: listOf(text).optional(),
  waitFor: oneOf("running", "healthy").optional(),
  logPattern: logPattern.optional(),
  keepContainer: flag.optional(),
});

type Settings = z.output<typeof schema>;

/** Reads the `container` of a flow or of a step. */
export async function readContainer(
  config: JsonObject,
  task: string,
  context: Context,
): Promise<ContainerPlan | ExternalContainer> {
  const settings = await readSettings("container", schema, config, context);
  const { exec, user, workDir, workingDir = workDir, env, ...creation } = settings;
  if (!exec) return planOf({ ...settings, workingDir }, task, context);
  const [misplaced] = Object.keys(creation);
  if (misplaced) throw new UserError(`container: ${misplaced} cannot go with exec; only user, workingDir and env can`);
  return { foreignName: exec, task, exec: { user, workingDir, env } };
}

function planOf(settings: Settings, task: string, context: Context): ContainerPlan {
  const { image, startup = "keepalive", command = [], ports = [] } = settings;
  if (!image) throw new UserError("container: image or exec is required");
  if (startup === "command" && command.length === 0) throw new UserError("container: startup: command needs a command");
  const config = {
    Env: settings.env,
    User: settings.user,
    WorkingDir: settings.workingDir,
    ExposedPorts: Object.fromEntries(ports.map(({ inside }) => [inside, {}])),
    Cmd: startup === "command" ? command : undefined,
  };
  return {
    image,
    name: settings.name || undefined,
    platform: settings.platform || undefined,
    pullPolicy: settings.pullPolicy ?? "missing",
    task,
    keep: settings.keepContainer ?? false,
    config,
    host: {
      Binds: settings.volumes?.map((written) => bindOf(written, context)),
      PortBindings: portBindings(ports),
      NetworkMode: settings.network,
      RestartPolicy: { Name: settings.restartPolicy ?? "no" },
    },
    startup,
    waitFor: settings.waitFor ?? "running",
    logPattern: settings.logPattern,
  };
}

function portBindings(ports: Port[]): Record<string, Port["published"][]> {
  const bindings: Record<string, Port["published"][]> = {};
  for (const { inside, published } of ports) if (published) bindings[inside] = [...(bindings[inside] ?? []), published];
  return bindings;
}
