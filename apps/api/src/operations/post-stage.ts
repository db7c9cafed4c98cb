import { existsSync } from "node:fs";
import { join } from "node:path";
import { type Caller, type PostedStage, type ScheduledSteps, WrongRunState } from "@millrace/engine";
import { SCRIPT_NAME, scriptFault, stepScriptPath } from "@millrace/flows";
import { overLimit, Refusal } from "@millrace/model";
import type { Services } from "../services.ts";

const RULE = "may have only letters, digits, _ and -";

async function checkSteps({ steps }: PostedStage, flowFolder: string): Promise<void> {
  for (const { key, name } of steps) {
    if (!SCRIPT_NAME.test(key))
      throw new Refusal("invalid", "INVALID_STEP_ID", `the step id "${key}" ${RULE}`, { stepId: key });
    if (!SCRIPT_NAME.test(name))
      throw new Refusal("invalid", "INVALID_STEP_NAME", `the step name "${name}" ${RULE}`, { name });
  }
  for (const name of new Set(steps.map((step) => step.name))) {
    const fault = await scriptFault(stepScriptPath(flowFolder, name));
    if (fault) throw new Refusal("invalid", "STEP_NOT_FOUND", fault, { name });
  }
}

/** Checks a stage against the disk and the limits. The engine checks it against its run. */
export async function acceptStage(
  { engine, settings }: Services,
  runId: string,
  stage: PostedStage,
  caller: Caller,
): Promise<ScheduledSteps> {
  const run = await engine.runs.get(runId);
  if (stage.steps.length > settings.limits.stepsPerStage) {
    throw new Refusal(
      "invalid",
      "LIMIT_EXCEEDED",
      `the stage has ${stage.steps.length} steps; ${overLimit(settings.limits, "stepsPerStage")}`,
    );
  }
  if (run.rules.callsFlow) {
    await checkSteps(stage, existsSync(run.path) ? run.path : join(settings.flowsRoot, run.flowKey)).catch(
      (error: unknown) => {
        throw run.endedAt === null ? error : new WrongRunState(run.status, "add a stage");
      },
    );
  }
  return engine.stages.post(runId, { posted: stage }, caller);
}
