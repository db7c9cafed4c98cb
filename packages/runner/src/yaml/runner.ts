import { readSource, type Step } from "@millrace/flows";
import type { AttemptResult } from "@millrace/model";
import { UserError } from "@millrace/model";
import type { AttemptContext, Runner } from "../attempt-context.ts";
import { ancestryOf } from "../values/ancestry.ts";
import { RunContainers } from "./executors.ts";
import { fileSecrets, openRunFolders } from "./folders.ts";
import { notify, prepare } from "./hooks.ts";
import type { RunSetup } from "./run-setup.ts";
import { SetupCache } from "./run-setup.ts";
import { attemptStep } from "./step.ts";
import { StepLogs } from "./step-logs.ts";
import { StopController } from "./stop-controller.ts";

/** Finds the step in the source that its spec names, which need not be the one that its run began with. */
async function stepOf(setup: RunSetup, { claim, records, host }: AttemptContext): Promise<Step | undefined> {
  const { run } = claim;
  const { key, role, spec } = claim.step;
  if (spec.kind !== "source" || (role !== "step" && role !== "handler")) return undefined;
  const reading = { part: run.part, child: run.parent !== null, limits: host.limits };
  const flow = spec.hash === run.sourceHash ? setup.flow : readSource(await records.source(spec.hash), reading);
  const step =
    role === "step" ? ancestryOf(flow).byName.get(key) : Object.values(flow.handlers).find(({ name }) => name === key);
  if (step === undefined) throw new UserError(`${flow.name} has no ${role} "${key}"`);
  return step;
}

/** Creates the runner for YAML flows. */
export function createYamlRunner(): Runner {
  const setups = new SetupCache();
  const containers = new RunContainers();

  async function attempt(context: AttemptContext): Promise<AttemptResult> {
    const { run, step: claimed } = context.claim;
    if (claimed.role === "cleanup") {
      await containers.close(run.id);
      return { kind: "end", status: "succeeded" };
    }
    const access = setups.access(context);
    let setup: RunSetup | undefined;
    context.files.useSecrets(fileSecrets(context, () => setup));
    setup = await (claimed.role === "prepare" ? setups.prepare(access) : access.setups.held(run));
    const step = await stepOf(setup, context);
    await openRunFolders(setup, context);
    const logs = new StepLogs(context, setup, step?.mergedLog);
    const stopper = new StopController(context, setup.flow.cleanUpMs, step);
    try {
      const whole = { ...access, setup, stopper, logs, containers };
      if (step) return await attemptStep(step, whole);
      return await (claimed.role === "prepare" ? prepare(whole) : notify(whole));
    } finally {
      stopper.end();
    }
  }

  return {
    attempt,
    heldRuns: () => [...new Set([...setups.runIds(), ...containers.runIds()])],
    release(runId): Promise<void> {
      setups.drop(runId);
      return containers.close(runId);
    },
  };
}
