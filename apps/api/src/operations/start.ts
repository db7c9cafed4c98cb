import type { Caller, RunRequest, RunRow, Started } from "@millrace/engine";
import { paramFaults, toRunnable } from "@millrace/flows";
import { isJsonObject, type JsonObject, queueLimitFor, Refusal, type StartMode } from "@millrace/model";
import type { Settings } from "@millrace/settings";
import type { Services } from "../services.ts";
import { flowOfRun, type ValidFlow } from "./flows.ts";
import { identityFor } from "./identity.ts";

export interface StartOptions extends Omit<RunRequest, "flow" | "identity" | "queueLimit" | "warnings"> {
  mode: StartMode;
  /** Keeps the run's history under this name. */
  name?: string;
  queue?: string;
}

/** Checks what can be checked without running anything, and says what is to be recorded. */
export function runRequestFor(
  settings: Settings,
  entry: ValidFlow,
  options: StartOptions,
): Omit<RunRequest, "identity"> {
  const { definition } = entry;
  const { mode, name, queue, ...request } = options;
  if (request.chosenId !== undefined && !/^[\w-]{1,64}$/.test(request.chosenId)) {
    throw new Refusal(
      "invalid",
      "INVALID_REQUEST",
      `the run id "${request.chosenId}" must be 1 to 64 letters, digits, _ or -`,
    );
  }
  if (mode === "enqueue" && !settings.api.queuesEnabled) {
    throw new Refusal("invalid", "QUEUES_DISABLED", "queues are turned off (queues.enabled); start the flow instead");
  }
  const faults = definition.kind === "declared" ? paramFaults(definition, request.params ?? { list: [] }) : [];
  if (faults.length > 0) throw new Refusal("invalid", "INVALID_PARAMS", faults.join("\n"));

  const runnable = toRunnable(entry.key, definition, entry.source);
  const flow = { ...runnable, flowName: name ?? runnable.flowName };
  flow.queue = { ...flow.queue, name: queue ?? definition.queue ?? flow.flowName };
  const warnings = entry.problems.map(({ file, line, message }) => `${file}:${line}: ${message}`);
  const queueLimit = settings.api.queuesEnabled ? queueLimitFor(flow, mode, settings.api.queues) : undefined;
  return { ...request, flow, warnings, queueLimit };
}

export async function startRun(
  services: Services,
  entry: ValidFlow,
  options: StartOptions,
  caller: Caller,
): Promise<Started> {
  const request = runRequestFor(services.settings, entry, options);
  return services.engine.runs.start({ ...request, identity: await identityFor(services, entry, options.name) }, caller);
}

/** What the commands in a run's parameters gave. Those of its `env` are left out, since they are to be fresh. */
function evaluatedParams({ prepared }: RunRow): JsonObject | undefined {
  const results = Object.entries(isJsonObject(prepared?.results) ? prepared.results : {});
  const ofParams = results.filter(([key, text]) => key.startsWith("params.") && text !== null);
  return ofParams.length > 0 ? { results: Object.fromEntries(ofParams) } : undefined;
}

/** Starts a new run with an old one's definition, parameters and planned time. */
export async function startAgain(
  services: Services,
  runId: string,
  options: StartOptions,
  caller: Caller,
): Promise<Started> {
  const { engine, settings } = services;
  const run = await engine.runs.get(runId);
  if (run.parentId !== null)
    throw new Refusal("invalid", "RUN_STATE", "a child run is started by its parent; start that again instead");
  const entry = await flowOfRun(services, run);
  const request = runRequestFor(settings, entry, {
    ...options,
    params: run.params,
    input: run.input,
    metadata: run.metadata,
    prepared: evaluatedParams(run),
    scheduledAt: run.scheduledAt ?? undefined,
    name: options.name ?? run.flowName,
  });
  // A script flow runs as it is in the folder now, and that may be a later flow with the same key.
  const isSameFlow = options.name === undefined && run.sourceHash !== null;
  const identity = isSameFlow
    ? { id: run.flowId, key: null }
    : await identityFor(services, entry, request.flow.flowName);
  return engine.runs.start({ ...request, identity }, caller);
}
