import { formatParams } from "@millrace/flows/params";
import type { ChildRecord, RunFacts } from "@millrace/model";
import { isJsonObject, isSuccess, type Json, type JsonObject, maskSecretMarks, parseJson } from "@millrace/model";
import { type ActionResult, timedOut } from "./ending.ts";
import type { RunSetup } from "./setup.ts";
import type { ResolvedStep } from "./task.ts";

/** The final parameters as text, sealed. */
export function paramsText({ params, vault }: RunSetup): string {
  return formatParams(params.map((param) => ({ ...param, value: vault.seal(param.value) })));
}

export function printJson(json: Json, resolved: ResolvedStep): void {
  resolved.sinks().stdout(`${JSON.stringify(json)}\n`);
}

async function childJson(
  { run, outputs }: ChildRecord,
  { setup, setups }: ResolvedStep,
): Promise<JsonObject & { outputs: Json }> {
  // A child that never got through its preparation is not evaluated here, which would run its backticks.
  const params =
    run.prepared?.params ??
    (isSuccess(run.status) ? paramsText(await setups.peek(run)) : formatParams(run.params.list));
  const merged = async (objects: (JsonObject | undefined)[]): Promise<JsonObject> => {
    const stored = Object.fromEntries(objects.flatMap((object) => Object.entries(object ?? {})));
    const json = parseJson(await setup.vault.unsealJson(stored, setups.findSecretOwner));
    return isJsonObject(json) ? json : {};
  };
  const outputValues = await merged(outputs.map(({ published }) => published));
  return {
    name: run.flowName,
    dagRunId: run.chosenId ?? run.id,
    params: maskSecretMarks(String(params)),
    outputs: await merged(outputs.map(({ variables }) => variables)),
    ...(Object.keys(outputValues).length > 0 && { outputValues }),
    status: run.status,
  };
}

export function summaryOf(runs: RunFacts[]): JsonObject {
  const succeeded = runs.filter((run) => isSuccess(run.status)).length;
  return { total: runs.length, succeeded, failed: runs.length - succeeded };
}

/** A step is as good as the worst of its children. */
export function resultOfChildren(children: ChildRecord[], { context, step }: ResolvedStep): ActionResult {
  const [first, ...others] = children.filter(({ run }) => !isSuccess(run.status));
  if (first === undefined)
    return { exitCode: 0, partly: children.some(({ run }) => run.status === "partially_succeeded") };
  if (step.timeoutMs && Date.now() - context.claim.startedAt >= step.timeoutMs) return timedOut("step", step.timeoutMs);
  const { run, cause } = first;
  const child = `run ${run.id} of ${run.flowName} ended as ${run.status}${cause ? `: ${cause}` : ""}`;
  const count = `${others.length + 1} of ${children.length} child runs did not succeed; the first, `;
  const message = children.length === 1 ? `child ${child}` : count + child;
  return { exitCode: 1, failure: { reason: "child_failed", message, ...(cause && { cause }) } };
}

/** Prints the result of a call, or of all its parallel children in the order of their items. */
export async function collectChildren(isParallel: boolean, resolved: ResolvedStep): Promise<ActionResult> {
  const children = await resolved.context.records.children();
  const runs = children.map(({ run }) => run);
  // Every result is read before the logs are opened, so that the children's secrets are masked too.
  const results = await Promise.all(children.map((child) => childJson(child, resolved)));
  const outputs = results.filter(({ status }) => isSuccess(String(status))).map((result) => result.outputs);
  printJson(isParallel ? { summary: summaryOf(runs), results, outputs } : (results[0] ?? null), resolved);
  return resultOfChildren(children, resolved);
}
