import type { Context, Outcome, Spec } from "../executor.ts";
import { readContainer } from "./container-settings.ts";
import { withEngine } from "./engine.ts";
import { taskOf } from "./labels.ts";
import { runStep } from "./run-step.ts";

/** A step with a `container` of its own. */
export async function execute(spec: Spec, context: Context): Promise<Outcome> {
  const container = await readContainer(spec.config, taskOf(spec), context);
  return withEngine(context, (engine) => runStep(engine, { container, commands: spec.commands }, context));
}
