import { dirname } from "node:path";
import type { Context, Filler, RunReport, SharedContainer, Sink } from "@millrace/executors";
import { type Action, formatParams } from "@millrace/flows";
import type { JsonObject, Stream } from "@millrace/model";
import { fillIsolatedSource, fillWords } from "../values/commands.ts";
import { wholeEnvironment } from "../values/environment.ts";
import { type Evaluator, evaluate, evaluateJson } from "../values/evaluate.ts";
import { splitWords } from "../values/words.ts";
import { evaluatorFor } from "./evaluator.ts";
import { commandContextOf, type YamlAttempt } from "./resolved-step.ts";
import type { RunSetup } from "./run-setup.ts";
import { statusFor } from "./special-variables.ts";
import { localLog } from "./step-logs.ts";

/** The containers that runs have on this worker. */
export class RunContainers {
  readonly #open = new Map<string, Promise<SharedContainer>>();

  /** Concurrent steps share one container. After a failure, the next step tries to open it again. */
  async open(runId: string, config: JsonObject, context: () => Context): Promise<SharedContainer> {
    const opening =
      this.#open.get(runId) ??
      import("@millrace/executors/run-container").then(({ openRunContainer }) => openRunContainer(config, context()));
    this.#open.set(runId, opening);
    try {
      return await opening;
    } catch (error) {
      if (this.#open.get(runId) === opening) this.#open.delete(runId);
      throw error;
    }
  }

  async close(runId: string): Promise<void> {
    const opening = this.#open.get(runId);
    this.#open.delete(runId);
    // If the container failed to open, the step that asked for it has already reported that.
    await (await opening?.catch(() => undefined))?.close();
  }

  runIds(): string[] {
    return [...this.#open.keys()];
  }
}

function fillerOf(evaluator: Evaluator): Filler {
  return {
    async text(written, escapeValue): Promise<string> {
      const value = await evaluate(written, evaluator, { keeps: "all" });
      const escapes = escapeValue && !evaluator.pasteValues;
      return value.map(({ text, origin }) => (escapes && origin === "runtime" ? escapeValue(text) : text)).join("");
    },
    json: (written) => evaluateJson(written, evaluator, { keeps: "all" }),
    words: async (command) => fillWords(splitWords(command), evaluator),
    shellSource: (command) => fillIsolatedSource(command, evaluator),
  };
}

function writtenCommand(action: Action | undefined): string {
  if (action === undefined) return "";
  if ("commands" in action) return action.commands.join("\n");
  if ("script" in action) return action.script;
  if ("words" in action) return action.words.join(" ");
  return "flow" in action ? action.flow : "";
}

async function reportOf({ context, setup }: YamlAttempt): Promise<RunReport> {
  const { claim, records } = context;
  const { flow, vault } = setup;
  const steps = new Map(flow.steps.map((step) => [step.name, step]));
  const results = (await records.steps(claim.run.id)).filter(({ role }) => role === "step" || role === "handler");
  return {
    id: claim.run.chosenId ?? claim.run.id,
    name: claim.run.flowName,
    status: statusFor(claim),
    params: formatParams(setup.params.map((param) => ({ ...param, value: vault.mask(param.value) }))),
    startedAt: claim.run.startedAt,
    steps: results.map((result) => {
      const step =
        result.role === "step"
          ? steps.get(result.key)
          : Object.values(flow.handlers).find(({ name }) => name === result.key);
      const merged = step?.mergedLog ?? false;
      return {
        name: result.key,
        status: result.status,
        command: vault.mask(writtenCommand(step?.action)),
        error: result.error?.message ?? null,
        log: async (stream) =>
          merged && stream === "stderr" ? null : localLog(records, setup, result, merged, stream),
      };
    }),
  };
}

/** The inner steps of a loop use the container of the run that loops. */
export function containerOwner(setup: RunSetup): RunSetup {
  return setup.outer ? containerOwner(setup.outer.setup) : setup;
}

function runFolders({ flow, workspaceDir, artifactsDir }: RunSetup): Context["runFolders"] {
  return [
    { variable: "MILLRACE_WORKSPACE", path: workspaceDir, isReadOnly: false },
    ...(flow.artifacts ? [{ variable: "MILLRACE_ARTIFACTS_DIR", path: artifactsDir, isReadOnly: false }] : []),
    { variable: "MILLRACE_FLOW_DIR", path: dirname(flow.path), isReadOnly: true },
  ];
}

/** Builds an executor's context for the run as a whole. A step adds its own folder, `env` and shell. */
export function executorContext(attempt: YamlAttempt, evaluator: Evaluator, sinks: Record<Stream, Sink>): Context {
  const { context, setup, stopper, logs, containers } = attempt;
  const { installationId, workerId, limits } = context.host;
  const owner = containerOwner(setup);
  const { container } = owner.flow;
  const ownerContext = (): Context => {
    const ownerAttempt = { ...attempt, setup: owner };
    return executorContext(ownerAttempt, evaluatorFor(owner.scope, commandContextOf(ownerAttempt)), sinks);
  };
  return {
    fill: fillerOf(evaluator),
    ...sinks,
    warn: (message) => logs.note("warn", `${context.claim.step.key}: ${message}`),
    workingDir: setup.workingDir,
    stepDir: setup.workingDir,
    stepEnv: {},
    hostEnv: wholeEnvironment(evaluator.scope),
    stop: stopper.stop,
    stopSignal: stopper.stopSignal,
    kill: stopper.killSignal(),
    limits,
    owner: { installationId, workerId, runId: setup.run.id },
    runFolders: setup.flow.mentionsWorkspace ? runFolders(setup) : undefined,
    registryAuths: owner.flow.registryAuths,
    runContainer:
      container &&
      (() => context.records.expectContainers().then(() => containers.open(owner.run.id, container, ownerContext))),
    report: () => reportOf(attempt),
  };
}
