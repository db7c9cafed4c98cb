import { getRun } from "@millrace/engine/queries/runs";
import { type Created, createRun, type RunRequest } from "@millrace/engine/transitions/create-run";
import type { Caller } from "@millrace/engine/transitions/transition";
import { paramFaults, toRunnable } from "@millrace/flows";
import { queueLimitFor, Refusal, type StartMode } from "@millrace/model";
import type { Settings } from "@millrace/settings";
import type { Services } from "../services.ts";
import { flowOfRun, type ValidFlow } from "./flows.ts";

export interface StartOptions extends Omit<RunRequest, "flow" | "queueLimit" | "warnings"> {
  mode: StartMode;
  /** Keeps the run's history under this name. */
  name?: string;
  queue?: string;
}

/** Checks what can be checked without running anything, and says what is to be recorded. */
export function runRequestFor(settings: Settings, entry: ValidFlow, options: StartOptions): RunRequest {
  const { definition } = entry;
  const { mode, name, queue, ...request } = options;
  if (request.chosenId !== undefined && !/^[\w-]{1,64}$/.test(request.chosenId)) {
    throw new Refusal(
      400,
      "INVALID_REQUEST",
      `the run id "${request.chosenId}" must be 1 to 64 letters, digits, _ or -`,
    );
  }
  if (mode === "enqueue" && !settings.api.queuesEnabled) {
    throw new Refusal(400, "QUEUES_DISABLED", "queues are turned off (queues.enabled); start the flow instead");
  }
  const faults = definition.kind === "declared" ? paramFaults(definition, request.params ?? { list: [] }) : [];
  if (faults.length > 0) throw new Refusal(400, "INVALID_PARAMS", faults.join("\n"));

  const runnable = toRunnable(entry.key, definition, entry.source);
  const flow = { ...runnable, flowName: name ?? runnable.flowName };
  flow.queue = { ...flow.queue, name: queue ?? definition.queue ?? flow.flowName };
  const warnings = entry.problems.map(({ file, line, message }) => `${file}:${line}: ${message}`);
  const queueLimit = settings.api.queuesEnabled ? queueLimitFor(flow, mode, settings.api.queues) : undefined;
  return { ...request, flow, warnings, queueLimit };
}

export function startRun(
  services: Services,
  entry: ValidFlow,
  options: StartOptions,
  caller: Caller,
): Promise<Created> {
  return createRun(services.engine, runRequestFor(services.settings, entry, options), caller);
}

/** A new run from an old one's definition and parameters. */
export async function startAgain(
  services: Services,
  runId: string,
  options: StartOptions,
  caller: Caller,
): Promise<Created> {
  const run = await getRun(services.engine, runId);
  if (run.parentId !== null)
    throw new Refusal(400, "RUN_STATE", "a child run is started by its parent; start that again instead");
  const { params, input, metadata } = run;
  const again = { ...options, params, input, metadata, name: options.name ?? run.flowName };
  return startRun(services, await flowOfRun(services, run), again, caller);
}
