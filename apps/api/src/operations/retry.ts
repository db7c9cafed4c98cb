import type { Caller, StepRetry } from "@millrace/engine";
import type { Services } from "../services.ts";
import { flowOfRun } from "./flows.ts";

/** Runs one step again, and returns the keys of the others that go with it. */
export async function retryStep(
  services: Services,
  runId: string,
  retry: Omit<StepRetry, "approvals">,
  caller: Caller,
): Promise<string[]> {
  const run = await services.engine.runs.get(runId);
  const flow = run.sourceHash === null ? undefined : (await flowOfRun(services, run)).definition;
  const asking = flow?.kind === "declared" ? flow.steps.flatMap(({ name, question }) => (question ? name : [])) : [];
  const approvals = [...asking, ...(await services.engine.steps.withRejectedChild(runId))];
  return services.engine.steps.retry(runId, { ...retry, approvals }, caller);
}
