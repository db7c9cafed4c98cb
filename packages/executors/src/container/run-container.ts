import type { JsonObject } from "@millrace/model";
import { UserError } from "@millrace/model";
import type { Context, Outcome, SharedContainer, Spec } from "../executor.ts";
import { readContainer } from "./container-settings.ts";
import { withEngine } from "./engine.ts";
import { execCommands } from "./exec.ts";
import { mergeEnvironments, stepEnvironment } from "./fields.ts";
import { taskOf, WHOLE_RUN } from "./labels.ts";
import { openContainer } from "./open.ts";

/** Starts a flow's `container` and waits until it is ready. A stop gives up the start, but leaves a ready one alone. */
export async function openRunContainer(config: JsonObject, context: Context): Promise<SharedContainer> {
  const wanted = await readContainer(config, WHOLE_RUN, context);
  return withEngine(context, (engine) => openContainer(engine, wanted, context));
}

/** A step in the run's container. */
export async function execute(spec: Spec, context: Context): Promise<Outcome> {
  if (context.runContainer === undefined) throw new UserError("this flow has no container to run the step in");
  const shared = await context.runContainer();
  const exec = { ...shared.exec, env: mergeEnvironments(shared.exec.env, stepEnvironment(context)) };
  const target = { id: shared.id, close: () => shared.close(), exec, task: taskOf(spec) };
  return withEngine(context, (engine) => execCommands(engine, target, spec.commands, context));
}
