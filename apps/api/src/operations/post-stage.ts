import { existsSync } from "node:fs";
import { join } from "node:path";
import { getRun } from "@millrace/engine/queries/runs";
import { wrongRunState } from "@millrace/engine/refusals";
import { type PostedStage, postStage, type Scheduled } from "@millrace/engine/transitions/post-stage";
import type { Caller } from "@millrace/engine/transitions/transition";
import { SCRIPT_NAME, scriptFault, stepScriptPath } from "@millrace/flows";
import { overLimit, Refusal } from "@millrace/model";
import type { Services } from "../services.ts";

const RULE = "may have only letters, digits, _ and -";

async function checkSteps({ steps }: PostedStage, flowFolder: string): Promise<void> {
  for (const { key, name } of steps) {
    if (!SCRIPT_NAME.test(key))
      throw new Refusal(400, "INVALID_STEP_ID", `the step id "${key}" ${RULE}`, { stepId: key });
    if (!SCRIPT_NAME.test(name))
      throw new Refusal(400, "INVALID_STEP_NAME", `the step name "${name}" ${RULE}`, { name });
  }
  for (const name of new Set(steps.map((step) => step.name))) {
    const fault = await scriptFault(stepScriptPath(flowFolder, name));
    if (fault) throw new Refusal(400, "STEP_NOT_FOUND", fault, { name });
  }
}

/** Checks a stage against the disk and the limits. The engine checks it against its run. */
export async function acceptStage(
  { engine, settings }: Services,
  runId: string,
  stage: PostedStage,
  caller: Caller,
): Promise<Scheduled> {
  const run = await getRun(engine, runId);
  if (stage.steps.length > settings.limits.stepsPerStage) {
    throw new Refusal(
      400,
      "LIMIT_EXCEEDED",
      `the stage has ${stage.steps.length} steps; ${overLimit(settings.limits, "stepsPerStage")}`,
    );
  }
  if (run.rules.kind === "called") {
    await checkSteps(stage, existsSync(run.path) ? run.path : join(settings.flowsRoot, run.flowKey)).catch(
      (error: unknown) => {
        throw run.endedAt === null ? error : wrongRunState(run.status, "add a stage");
      },
    );
  }
  return postStage(engine, runId, stage, caller);
}
