import { mkdirSync } from "node:fs";
import { dirname, join } from "node:path";
import type { Step } from "@millrace/flows/definition";
import { readSource } from "@millrace/flows/source";
import type { RunFacts } from "@millrace/model";
import { UserError } from "@millrace/model";
import type { Host } from "../attempt-context.ts";
import { runLogFolder } from "../log-paths.ts";
import { systemScope } from "../values/environment.ts";
import { Scope } from "../values/scope.ts";
import { runtime, type Value, written } from "../values/value.ts";
import { Vault } from "../values/vault.ts";
import { StopController } from "./halt.ts";
import { resolveRootValues } from "./root-values.ts";
import type { RunSetup, SetupAccess } from "./setup.ts";
import { evaluatorFor } from "./side-commands.ts";
import { addItem, addRunFacts, addRunPaths } from "./special-variables.ts";
import { addStepEnv, scopeBelow } from "./step-scope.ts";

const hostScopes = new WeakMap<Host["env"], Scope>();

/** A child's system variables are the machine's and its parent's. */
function systemOf({ env }: Host, parent: RunSetup | undefined): Scope {
  if (parent) {
    const isHandedDown = ([name]: [string, Value]): boolean => !/^(\d+$|DAG_RUN_)/.test(name);
    return systemScope([...parent.scope.variables()].filter(isHandedDown));
  }
  const scope = hostScopes.get(env) ?? systemScope(Object.entries(env).map(([name, text]) => [name, written(text)]));
  hostScopes.set(env, scope);
  return scope;
}

/** What the calling step handed down under this key. */
async function inherited(setup: RunSetup, key: string, { setups }: SetupAccess): Promise<string | undefined> {
  const text = setup.run.parent?.inherited[key];
  return typeof text === "string" ? setup.vault.unseal(text, setups.findSecretOwner) : undefined;
}

async function resolveOwnSetup(setup: RunSetup, system: Scope, access: SetupAccess): Promise<void> {
  const { run, flow, scope } = setup;
  const runDir = join(access.context.host.runsDir, run.id);
  const workDir = flow.workingDir.kind === "perRun" || flow.syntax.scoped ? join(runDir, "work") : undefined;
  if (workDir !== undefined) mkdirSync(workDir, { recursive: true });
  if (flow.artifacts) mkdirSync(setup.artifactsDir, { recursive: true });
  if (flow.workingDir.kind === "perRun" && workDir !== undefined) setup.workingDir = workDir;
  if (flow.workingDir.kind === "inherited")
    setup.workingDir = (await inherited(setup, "dir", access)) ?? setup.workingDir;
  addRunFacts(setup, workDir);
  const item = await inherited(setup, "item", access);
  if (item !== undefined) scope.set("ITEM", runtime(item), "filled");
  await resolveRootValues(setup, system, access);
}

/** The inner steps of a loop see what the looping step sees, and their item. */
async function resolveInlineSetup(setup: RunSetup, parent: RunSetup, access: SetupAccess): Promise<void> {
  const { flow } = parent;
  const isLoop = ({ action }: Step): boolean => action.kind === "foreach" && action.part === setup.run.part;
  const step = [...flow.steps, ...Object.values(flow.handlers)].find(isLoop);
  if (step?.action.kind !== "foreach") throw new UserError(`${flow.name} has no loop "${setup.run.part}"`);
  const isHandler = !flow.steps.includes(step);
  const { context } = access;
  const commandContext = {
    flow,
    host: context.host,
    stopper: new StopController(context, flow.cleanUpMs),
    cwd: parent.workingDir,
  };
  setup.outer = { setup: parent, step, isHandler };
  setup.vault = parent.vault;
  setup.artifactsDir = parent.artifactsDir;
  setup.logFolder = join(dirname(parent.logFolder), setup.run.id);
  setup.workingDir = (await inherited(setup, "dir", access)) ?? parent.workingDir;
  setup.scope = await scopeBelow(parent, step, isHandler, access);
  await addStepEnv(step, evaluatorFor(setup.scope, commandContext, step.pasteValues));
  const [item = "", index = "", key = ""] = await Promise.all(
    ["item", "index", "key"].map((name) => inherited(setup, name, access)),
  );
  addItem(setup.scope, step.action.as, { item, index, key });
}

export async function deriveSetup(run: RunFacts, access: SetupAccess): Promise<RunSetup> {
  const { host, records } = access.context;
  if (run.sourceHash === null) throw new UserError(`run ${run.id} was recorded without its file`);
  const source = await records.source(run.sourceHash);
  const flow = readSource(source, { part: run.part, child: run.parent !== null, limits: host.limits });
  const parent = run.parent ? await access.setups.held(await records.run(run.parent.runId)) : undefined;
  const system = flow.inline ? new Scope() : systemOf(host, parent);
  const setup: RunSetup = {
    run,
    source,
    flow,
    root: parent?.root ?? { id: run.chosenId ?? run.id, name: run.flowName },
    scope: new Scope(system),
    vault: new Vault(parent?.vault),
    secrets: [],
    params: [],
    results: {},
    workingDir: dirname(flow.path),
    artifactsDir: join(host.runsDir, run.id, "artifacts"),
    logFolder: runLogFolder(host.logDir, run.flowName, run.id),
    warnings: [],
    fault: parent?.fault,
    ended: flow.steps.some((step) => step.question) ? undefined : new Map(),
  };
  try {
    await (flow.inline && parent ? resolveInlineSetup(setup, parent, access) : resolveOwnSetup(setup, system, access));
  } catch (error) {
    setup.fault ??= error;
  }
  addRunPaths(setup);
  if (run.prepared) setup.warnings = [];
  return setup;
}
