import { dirname, join } from "node:path";
import { readSource, type Step, type YamlFlow } from "@millrace/flows";
import {
  type Area,
  type FrozenSource,
  type GivenParam,
  isSuccess,
  Refusal,
  type RunFacts,
  type StepResult,
  UserError,
} from "@millrace/model";
import type { AttemptContext, Host, OwnPlace } from "../attempt-context.ts";
import { runLogFolder } from "../log-paths.ts";
import { systemScope } from "../values/environment.ts";
import { runtime, Scope, type Value, written } from "../values/scope.ts";
import { type FindSecretOwner, type SecretOwner, Vault } from "../values/vault.ts";
import { evaluatorFor } from "./evaluator.ts";
import { resolveRootValues } from "./root-values.ts";
import { addItem, addRunFacts, addRunPaths } from "./special-variables.ts";
import { addStepEnv, scopeBelow } from "./step-scope.ts";
import { StopController } from "./stop-controller.ts";

/** A run's resolved variables, secrets and folders on one worker. Any worker can derive them from what is stored. */
export interface RunSetup {
  run: RunFacts;
  source: FrozenSource;
  flow: YamlFlow;
  /** The top-level run, with the id and name that steps see. */
  root: { id: string; name: string };
  scope: Scope;
  /** The lowest layer of `scope`: the variables of the machine, or of the parent. */
  system: Scope;
  vault: Vault;
  /** The values of its own secrets. */
  secrets: string[];
  params: GivenParam[];
  /** The output of each backtick command, or null if it failed. */
  results: Record<string, string | null>;
  workingDir: string;
  workspaceDir: string;
  artifactsDir: string;
  /** Each attempt opens these. A loop's inner run has those of the run that loops. */
  folders: { run: RunFacts; area: Area; place?: OwnPlace }[];
  logFolder: string;
  /** These warnings have not been written to the run's log yet. */
  warnings: string[];
  /** The first error during evaluation. The rest of the setup is as complete as possible. */
  fault?: unknown;
  /** In a loop's inner run, this names the looping step and its run. */
  outer?: { setup: RunSetup; step: Step; isHandler: boolean };
  /** Caches final step results. It is absent if a push back can run a step again. */
  ended?: Map<string, StepResult>;
}

/** Finds the setups of this run and of related runs. */
interface SetupLookup {
  /** Returns the setup, and caches it on this worker. */
  held(run: RunFacts): Promise<RunSetup>;
  /** Returns the cached setup, or derives one without caching it. */
  peek(run: RunFacts): Promise<RunSetup>;
  findSecretOwner: FindSecretOwner;
}

/** What is needed to read stored records and other runs' setups. */
export interface SetupAccess {
  context: AttemptContext;
  setups: SetupLookup;
}

/** The handlers of a run that went wrong run with whatever values could be evaluated. Those of a success need them all. */
export function isCleaningUp({ outcome }: RunFacts): boolean {
  return outcome !== null && !isSuccess(outcome);
}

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

/** Returns the value that the calling step passed under this key. */
async function inherited(setup: RunSetup, key: string, { setups }: SetupAccess): Promise<string | undefined> {
  const text = setup.run.parent?.inherited[key];
  return typeof text === "string" ? setup.vault.unseal(text, setups.findSecretOwner) : undefined;
}

async function resolveOwnSetup(setup: RunSetup, access: SetupAccess): Promise<void> {
  const { run, flow, scope } = setup;
  setup.folders.push({ run, area: "work" });
  if (flow.artifacts) setup.folders.push({ run, area: "artifacts" });
  if (flow.workingDir.kind === "perRun") setup.workingDir = setup.workspaceDir;
  if (flow.workingDir.kind === "inherited")
    setup.workingDir = (await inherited(setup, "dir", access)) ?? setup.workingDir;
  addRunFacts(setup);
  const item = await inherited(setup, "item", access);
  if (item !== undefined) scope.set("ITEM", runtime(item), "filled");
  // Its dotenv files and backticks may read what it was handed. Its own workspace holds nothing yet that they could.
  const handed = [
    flow.workingDir.kind === "inherited" ? setup.workingDir : "",
    item ?? "",
    ...run.params.list.map(({ value }) => value),
  ];
  await access.context.files.openMentioned(handed).catch((error: unknown) => {
    setup.fault ??= error;
  });
  await resolveRootValues(setup, access);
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
  setup.system = parent.system;
  setup.folders = parent.folders;
  setup.workspaceDir = parent.workspaceDir;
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

async function deriveSetup(run: RunFacts, access: SetupAccess): Promise<RunSetup> {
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
    system,
    vault: new Vault(host.locations, parent?.vault),
    secrets: [],
    params: [],
    results: {},
    workingDir: dirname(flow.path),
    workspaceDir: host.locations.pathOf(run, "work"),
    artifactsDir: host.locations.pathOf(run, "artifacts"),
    folders: [],
    logFolder: runLogFolder(host.logDir, run.flowName, run.id),
    warnings: [],
    fault: parent && !isCleaningUp(parent.run) ? parent.fault : undefined,
    ended: flow.steps.some((step) => step.question) ? undefined : new Map(),
  };
  try {
    await (flow.inline && parent ? resolveInlineSetup(setup, parent, access) : resolveOwnSetup(setup, access));
  } catch (error) {
    setup.fault ??= error;
  }
  addRunPaths(setup);
  if (run.prepared?.by) setup.warnings = [];
  return setup;
}

/** A setup is valid for one round and one preparation, since another preparation may get other backtick results. */
function versionOf(round: number, preparedBy: unknown): string {
  return `${round} ${preparedBy}`;
}

async function findSecretOwner(runId: string, { context, setups }: SetupAccess): Promise<SecretOwner | undefined> {
  try {
    const run = await context.records.run(runId);
    const secrets = async (): Promise<string[]> => {
      const setup = await setups.peek(run);
      if (setup.fault !== undefined) throw setup.fault;
      return setup.secrets;
    };
    return { nonce: run.nonce, secrets };
  } catch (error) {
    if (error instanceof Refusal) return undefined;
    throw error;
  }
}

/** The setups that this worker holds. */
export class SetupCache {
  readonly #held = new Map<string, { version: string; setup: Promise<RunSetup> }>();

  access(context: AttemptContext): SetupAccess {
    const access: SetupAccess = {
      context,
      setups: {
        held: (run) => this.#find(run) ?? this.#derive(run, access),
        peek: (run) => this.#find(run) ?? deriveSetup(run, access),
        findSecretOwner: (runId) => findSecretOwner(runId, access),
      },
    };
    return access;
  }

  /** Derives a new setup, and caches it under the attempt that prepares the run. */
  prepare(access: SetupAccess): Promise<RunSetup> {
    const { run, attemptId } = access.context.claim;
    return this.#derive(run, access, attemptId);
  }

  #find(run: RunFacts): Promise<RunSetup> | undefined {
    const held = this.#held.get(run.id);
    return held?.version === versionOf(run.round, run.prepared?.by) ? held.setup : undefined;
  }

  async #derive(run: RunFacts, access: SetupAccess, preparedBy: unknown = run.prepared?.by): Promise<RunSetup> {
    const held = { version: versionOf(run.round, preparedBy), setup: deriveSetup(run, access) };
    this.#held.set(run.id, held);
    let isSound = false;
    try {
      const setup = await held.setup;
      isSound = setup.fault === undefined;
      return setup;
    } finally {
      // A faulty setup is not cached, since the next attempt may succeed.
      if (!isSound && this.#held.get(run.id) === held) this.#held.delete(run.id);
    }
  }

  runIds(): string[] {
    return [...this.#held.keys()];
  }

  drop(runId: string): void {
    this.#held.delete(runId);
  }
}
