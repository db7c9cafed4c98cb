import type { RunRow } from "@millrace/engine";
import { formatParams, paramName } from "@millrace/flows";
import { maskSecretMarks } from "@millrace/model";
import type { Services } from "../services.ts";
import { flowOfRun } from "./flows.ts";

export interface CollectedOutputs {
  metadata: {
    dagName: string;
    dagRunId: string;
    attemptId: string;
    status: string;
    completedAt: string;
    params: string;
  };
  outputs: Record<string, string>;
}

/** A run's parameters as text. A default that no preparation has worked out is shown as it was written. */
export async function finalParams(services: Services, run: RunRow): Promise<string> {
  if (typeof run.prepared?.params === "string") return maskSecretMarks(run.prepared.params);
  const definition = run.sourceHash === null ? undefined : (await flowOfRun(services, run)).definition;
  const defaults = definition?.kind === "declared" ? definition.params : [];
  const merged = new Map(defaults.map(({ name, value = "" }, index) => [paramName({ name }, index), { name, value }]));
  for (const [index, { name, value }] of run.params.list.entries())
    merged.set(paramName({ name }, index), { name, value });
  return maskSecretMarks(formatParams([...merged.values()]));
}

/** What Dagu keeps as `outputs.json`. */
export async function collectedOutputs(services: Services, run: RunRow): Promise<CollectedOutputs> {
  const ofSteps = (await services.engine.runs.outputs([run.id])).get(run.id) ?? [];
  const entries = ofSteps.flatMap(({ collected }) => Object.entries(collected ?? {}));
  return {
    metadata: {
      dagName: run.flowName,
      dagRunId: run.chosenId ?? run.id,
      attemptId: String(run.round),
      status: run.status,
      completedAt: run.endedAt === null ? "" : new Date(run.endedAt).toISOString(),
      params: await finalParams(services, run),
    },
    outputs: Object.fromEntries(entries.map(([key, value]) => [key, maskSecretMarks(value)])),
  };
}
