import { mkdirSync, readFileSync, statSync } from "node:fs";
import { dirname } from "node:path";
import { decodeText, fieldFault, paramName, type Secret } from "@millrace/flows";
import { type GivenParam, isJsonObject, type JsonObject, parseJson, UserError } from "@millrace/model";
import { linkLogFolder, runLogFolder } from "../log-paths.ts";
import { parseDotenv } from "../values/dotenv.ts";
import { CommandFailed, type Evaluator, evaluate, evaluatePath } from "../values/evaluate.ts";
import { documentJson } from "../values/outputs.ts";
import { neededBy, paramEntries, type RootEntry, variableEntries } from "../values/root-entries.ts";
import { type Reach, runtime, Scope, textOf, type Value, written } from "../values/scope.ts";
import { substitute } from "./evaluator.ts";
import type { RunSetup, SetupAccess } from "./run-setup.ts";
import { addRunFacts } from "./special-variables.ts";
import { StopController } from "./stop-controller.ts";

/** Stands for a value that could not be evaluated. An empty one would turn a handler's `rm -r $DIR/*` on the root. */
const UNAVAILABLE = written("unavailable");

/** Evaluates a run's root values: each entry once, and each command once for the whole run, on whichever worker. */
class RootEvaluation {
  readonly #setup: RunSetup;
  readonly #access: SetupAccess;
  readonly #values = new Map<string, Value | undefined>();

  constructor(setup: RunSetup, access: SetupAccess) {
    this.#setup = setup;
    this.#access = access;
  }

  async #result(key: string, command: string, evaluator: Evaluator): Promise<string> {
    const { run, flow, vault, results, fault } = this.#setup;
    const { context, setups } = this.#access;
    const isPreparing = context.claim.step.role === "prepare" && context.claim.run.id === run.id;
    const earlier = (isPreparing ? undefined : run.prepared?.partialResults) ?? run.prepared?.results;
    const stored = isJsonObject(earlier) ? earlier[key] : undefined;
    const known = results[key] === undefined ? stored : results[key];
    if (typeof known === "string") {
      results[key] = await vault.unseal(known, setups.findSecretOwner);
      return results[key];
    }
    results[key] = null;
    if (known === null) throw new CommandFailed(`\`${command}\` failed when the run was prepared`);
    if (fault !== undefined) throw fault;
    const cwd = context.host.callerDir ?? dirname(flow.path);
    results[key] = await substitute(command, evaluator, {
      flow,
      host: context.host,
      stopper: new StopController(context, flow.cleanUpMs),
      cwd,
    });
    return results[key];
  }

  /** `key` names what is evaluated, in the same way on every worker. */
  evaluator(key: string, scope: Scope): Evaluator {
    let commands = 0;
    return {
      scope,
      syntax: this.#setup.flow.syntax,
      pasteValues: false,
      substitute: (command, evaluator) => this.#result(`${key} ${++commands}`, command, evaluator),
    };
  }

  /** Records an error and carries on, so that notifications still get their variables and secrets are still masked. */
  async recordingFault<T>(work: () => Promise<T>): Promise<T | undefined> {
    try {
      return await work();
    } catch (error) {
      this.#setup.fault ??= error;
      return undefined;
    }
  }

  /** Evaluates the entries in turn, adds them to the scope, and gives those that have a value. */
  async resolve(entries: RootEntry[], scope: Scope, reach: Reach): Promise<Map<string, Value>> {
    const resolved = new Map<string, Value>();
    for (const { key, name, evaluate } of entries) {
      if (!this.#values.has(key)) {
        this.#values.set(key, UNAVAILABLE);
        await this.recordingFault(async () => this.#values.set(key, await evaluate(this.evaluator(key, scope))));
      }
      const value = this.#values.get(key);
      if (value === undefined) continue;
      resolved.set(name, value);
      scope.set(name, value, reach);
      if (key.startsWith("params.") && this.#setup.flow.syntax.scoped) scope.set(key, value, "reference");
    }
    return resolved;
  }
}

// The functions below read the files that a run needs before its first step.

/**
 * Looks in the working folder, then beside the flow. It skips folders, since `.env` is often a Python environment.
 * It skips the workspace too, where a worker that joins the run later would find what a step has written.
 */
async function findFile(written: string, setup: RunSetup, evaluator: Evaluator): Promise<string | undefined> {
  const folders = [setup.workingDir, dirname(setup.flow.path)].filter((folder) => folder !== setup.workspaceDir);
  for (const folder of new Set(folders)) {
    const path = await evaluatePath(written, folder, evaluator);
    if (statSync(path, { throwIfNoEntry: false })?.isDirectory() === false) return path;
  }
  return undefined;
}

/** Adds a dotenv file's variables to the run's, and gives their names. `evaluator` is for the path. */
async function loadDotenv(file: string, setup: RunSetup, evaluator: Evaluator): Promise<string[]> {
  const path = await findFile(file, setup, evaluator);
  if (path === undefined) return [];
  const { entries, badLines } = parseDotenv(decodeText(readFileSync(path), path));
  if (badLines.length > 0)
    setup.warnings.push(`${path}: passed over line ${badLines.join(", ")}, which is not NAME=value`);
  const { scope } = setup;
  for (const { name, value, literal } of entries) {
    const filled = literal
      ? written(value)
      : await evaluate(value, { ...evaluator, scope }, { keeps: "bare", runs: "nothing" });
    scope.set(name, filled, "ambient");
  }
  return entries.map(({ name }) => name);
}

/** The system's variables go before the flow's variables, so that no parameter can stand in for a secret. */
async function readSecret({ name, provider, key }: Secret, setup: RunSetup, evaluator: Evaluator): Promise<string> {
  if (provider === "env") {
    const binding = setup.system.get(key) ?? evaluator.scope.get(key);
    if (binding && binding.reach !== "filled") return textOf(binding.value);
    throw new UserError(`secret ${name}: the variable ${key} is not set where the flow runs`);
  }
  if (provider !== "file") throw new UserError(`secret ${name}: there is no provider "${provider}"; use env or file`);
  const path = await findFile(key, setup, evaluator);
  if (path !== undefined) return readFileSync(path, "utf8");
  throw new UserError(`secret ${name}: there is no file ${key} in ${setup.workingDir} or beside the flow`);
}

async function readSchema(schema: string | JsonObject, setup: RunSetup, evaluator: Evaluator): Promise<JsonObject> {
  if (typeof schema !== "string") return schema;
  const path = await findFile(schema, setup, evaluator);
  if (path === undefined)
    throw new UserError(`params: there is no schema ${schema} in ${setup.workingDir} or beside the flow`);
  const json = parseJson(
    documentJson(decodeText(readFileSync(path), path), /\.json$/i.test(path) ? "json" : "yaml", path),
  );
  if (!isJsonObject(json)) throw new UserError(`${path} is no JSON Schema: it must hold an object`);
  return json;
}

async function givenParams({ run, vault }: RunSetup, { setups }: SetupAccess): Promise<GivenParam[]> {
  const given: GivenParam[] = [];
  for (const param of run.params.list)
    given.push({ ...param, value: await vault.unseal(param.value, setups.findSecretOwner) });
  return given;
}

function textsOf(params: Map<string, Value>): [name: string, text: string][] {
  return [...params].map(([name, value]) => [name, textOf(value)]);
}

/** Adds the schema's defaults to the parameters, and checks them all. */
async function checkParams(params: Map<string, Value>, setup: RunSetup, root: RootEvaluation): Promise<void> {
  const { flow, scope } = setup;
  const faults: string[] = [];
  if (flow.paramsSchema !== undefined) {
    const { schemaDefaults, paramSchemaFaults } = await import("../values/schema.ts");
    const schema = await readSchema(flow.paramsSchema, setup, root.evaluator("schema", scope));
    for (const [name, text] of schemaDefaults(schema)) if (!params.has(name)) params.set(name, written(text));
    faults.push(...paramSchemaFaults(schema, textsOf(params)));
  }
  for (const [index, param] of flow.params.entries()) {
    if (param.field === undefined) continue;
    const value = params.get(paramName(param, index));
    const fault = fieldFault(param.field, value && textOf(value));
    if (fault !== undefined) faults.push(fault);
  }
  if (faults.length > 0) throw new UserError(`the parameters do not fit: ${faults.join("; ")}`);
}

function addParams(params: Map<string, Value>, setup: RunSetup): void {
  const { run, flow, scope } = setup;
  for (const [name, value] of params) {
    scope.set(name, value, "filled");
    if (flow.syntax.scoped) scope.set(`params.${name}`, value, "reference");
  }
  const texts = textsOf(params);
  const json = JSON.stringify(Object.fromEntries(texts));
  scope.set("DAGU_PARAMS_JSON", runtime(run.params.json ?? json), "ambient");
  if (flow.syntax.scoped)
    scope.set("params", runtime(json), "reference").set("DAG_PARAMS_JSON", runtime(json), "ambient");
  setup.params = texts.map(([name, value], index) => (name === String(index + 1) ? { value } : { name, value }));
}

/**
 * Resolves the working folder and loads the dotenv files. Only the entries that their paths need are evaluated first.
 */
async function resolveFiles(entries: RootEntry[], setup: RunSetup, root: RootEvaluation): Promise<Map<string, string>> {
  const { flow, scope } = setup;
  const folder = flow.workingDir.kind === "path" ? flow.workingDir.path : undefined;
  const ahead = new Scope(scope);
  await root.resolve(neededBy([folder ?? "", ...flow.dotenv], entries), ahead, "filled");
  await root.recordingFault(async () => {
    if (folder !== undefined)
      setup.workingDir = await evaluatePath(folder, dirname(flow.path), root.evaluator("workingDir", ahead));
    // A folder in the workspace is made once that has been brought up to date.
    const isMade = setup.workingDir === dirname(flow.path) || setup.workingDir.startsWith(setup.workspaceDir);
    if (!isMade && setup.fault === undefined) mkdirSync(setup.workingDir, { recursive: true });
  });
  if (folder !== undefined && setup.fault !== undefined) {
    // A handler that cleans its working folder must not be let loose in a folder that was not meant.
    setup.workingDir = setup.workspaceDir;
  }
  const loaded = new Map<string, string>();
  for (const file of flow.dotenv) {
    const names = await root.recordingFault(() => loadDotenv(file, setup, root.evaluator(`dotenv ${file}`, ahead)));
    for (const name of names ?? []) loaded.set(name, textOf(scope.get(name)?.value ?? []));
  }
  return loaded;
}

/** Moves the artifacts folder to where the flow's `artifacts.dir` says. */
async function resolveArtifactsDir(entries: RootEntry[], setup: RunSetup, root: RootEvaluation): Promise<void> {
  const { run, flow } = setup;
  const folder = setup.folders.find(({ area }) => area === "artifacts");
  if (!folder || flow.artifactsDir === undefined) return;
  const ahead = new Scope(setup.scope);
  await root.resolve(neededBy([flow.artifactsDir], entries), ahead, "filled");
  if (setup.fault !== undefined) return;
  const base = await evaluatePath(flow.artifactsDir, dirname(flow.path), root.evaluator("artifactsDir", ahead));
  setup.artifactsDir = runLogFolder(base, run.flowName, run.id);
  const isShared = flow.placement === "spread" || flow.steps.some(({ selector }) => selector);
  folder.place = { path: setup.artifactsDir, isShared };
  addRunFacts(setup);
}

async function resolveSecrets(setup: RunSetup, root: RootEvaluation): Promise<void> {
  for (const secret of setup.flow.secrets) {
    const text = await root.recordingFault(() =>
      readSecret(secret, setup, root.evaluator(`secret ${secret.name}`, setup.scope)),
    );
    setup.secrets.push(text ?? "");
    setup.scope.set(secret.name, runtime(text ?? ""), "ambient");
  }
  setup.vault.add(setup.run.id, setup.run.nonce, setup.secrets);
}

/** Gives a run its variables, its working folder and its folder for logs. */
export async function resolveRootValues(setup: RunSetup, access: SetupAccess): Promise<void> {
  const { run, flow, scope } = setup;
  const root = new RootEvaluation(setup, access);
  const env = variableEntries("env", flow.env);
  const declared = paramEntries(flow, await givenParams(setup, access));
  const consts = variableEntries("consts", flow.consts).map((entry) => ({ ...entry, name: `consts.${entry.name}` }));
  for (const [name, value] of await root.resolve(consts, new Scope(), "reference")) scope.set(name, value, "reference");
  await root.resolve(variableEntries("base", flow.baseEnv, flow.baseSyntax), scope, "ambient");
  const entries = flow.syntax.paramsFirst ? [...declared, ...env] : [...env, ...declared];
  await root.recordingFault(() => resolveArtifactsDir(entries, setup, root));
  const dotenv = await resolveFiles(entries, setup, root);

  if (!flow.syntax.paramsFirst) await root.resolve(env, scope, "ambient");
  const params = await root.resolve(declared, scope, "filled");
  await root.recordingFault(() => checkParams(params, setup, root));
  addParams(params, setup);
  for (const [name, value] of await root.resolve(env, scope, "ambient")) {
    if ((dotenv.get(name) ?? textOf(value)) !== textOf(value)) {
      setup.warnings.push(`${name} is set by env and, differently, by a dotenv file; the value from env is used`);
    }
  }
  await resolveSecrets(setup, root);
  // Parameters override `env` and secrets, whichever was evaluated first.
  for (const [name, value] of params) scope.set(name, value, "filled");

  if (flow.logDir === undefined) return;
  const logDir = await evaluatePath(flow.logDir, setup.workingDir, root.evaluator("logDir", scope));
  const logFolder = runLogFolder(logDir, run.flowName, run.id);
  if (setup.fault !== undefined) return;
  mkdirSync(logFolder, { recursive: true });
  await linkLogFolder(setup.logFolder, logFolder);
  setup.logFolder = logFolder;
}
