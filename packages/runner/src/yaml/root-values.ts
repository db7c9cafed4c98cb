import { mkdirSync } from "node:fs";
import { dirname } from "node:path";
import { fieldFault } from "@millrace/flows/fields";
import { paramName } from "@millrace/flows/params";
import type { GivenParam } from "@millrace/model";
import { UserError } from "@millrace/model";
import { linkLogFolder, runLogFolder } from "../log-paths.ts";
import { evaluatePath } from "../values/evaluate.ts";
import { neededBy, paramEntries, type RootEntry, variableEntries } from "../values/root-entries.ts";
import { Scope } from "../values/scope.ts";
import { runtime, textOf, type Value, written } from "../values/value.ts";
import { RootEvaluation } from "./root-evaluation.ts";
import { loadDotenv, readSchema, readSecret } from "./root-files.ts";
import type { RunSetup, SetupAccess } from "./setup.ts";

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

/** Settles the working folder and loads the dotenv files, ahead of all entries but those that their paths need. */
async function resolveFiles(entries: RootEntry[], setup: RunSetup, root: RootEvaluation): Promise<Map<string, string>> {
  const { flow, scope } = setup;
  const folder = flow.workingDir.kind === "path" ? flow.workingDir.path : undefined;
  const ahead = new Scope(scope);
  await root.resolve(neededBy([folder ?? "", ...flow.dotenv], entries), ahead, "filled");
  await root.recordingFault(async () => {
    if (folder !== undefined)
      setup.workingDir = await evaluatePath(folder, dirname(flow.path), root.evaluator("workingDir", ahead));
    if (setup.workingDir !== dirname(flow.path)) mkdirSync(setup.workingDir, { recursive: true });
  });
  const loaded = new Map<string, string>();
  for (const file of flow.dotenv) {
    const names = await root.recordingFault(() => loadDotenv(file, setup, root.evaluator(`dotenv ${file}`, ahead)));
    for (const name of names ?? []) loaded.set(name, textOf(scope.get(name)?.value ?? []));
  }
  return loaded;
}

async function resolveSecrets(setup: RunSetup, system: Scope, root: RootEvaluation): Promise<void> {
  for (const secret of setup.flow.secrets) {
    const text = await root.recordingFault(() =>
      readSecret(secret, setup, system, root.evaluator(`secret ${secret.name}`, setup.scope)),
    );
    setup.secrets.push(text ?? "");
    setup.scope.set(secret.name, runtime(text ?? ""), "ambient");
  }
  setup.vault.add(setup.run.id, setup.run.nonce, setup.secrets);
}

/** Gives a run its variables, its working folder and its folder for logs. */
export async function resolveRootValues(setup: RunSetup, system: Scope, access: SetupAccess): Promise<void> {
  const { run, flow, scope } = setup;
  const root = new RootEvaluation(setup, access);
  const env = variableEntries("env", flow.env);
  const declared = paramEntries(flow, await givenParams(setup, access));
  const consts = variableEntries("consts", flow.consts).map((entry) => ({ ...entry, name: `consts.${entry.name}` }));
  for (const [name, value] of await root.resolve(consts, new Scope(), "reference")) scope.set(name, value, "reference");
  await root.resolve(variableEntries("base", flow.baseEnv, flow.baseSyntax), scope, "ambient");
  const dotenv = await resolveFiles(
    flow.syntax.paramsFirst ? [...declared, ...env] : [...env, ...declared],
    setup,
    root,
  );

  if (!flow.syntax.paramsFirst) await root.resolve(env, scope, "ambient");
  const params = await root.resolve(declared, scope, "filled");
  await root.recordingFault(() => checkParams(params, setup, root));
  addParams(params, setup);
  for (const [name, value] of await root.resolve(env, scope, "ambient")) {
    if ((dotenv.get(name) ?? textOf(value)) !== textOf(value)) {
      setup.warnings.push(`${name} is set by env and, differently, by a dotenv file; the value from env is used`);
    }
  }
  await resolveSecrets(setup, system, root);
  // Parameters outrank both, whichever was evaluated first.
  for (const [name, value] of params) scope.set(name, value, "filled");

  if (flow.logDir === undefined) return;
  const logDir = await evaluatePath(flow.logDir, setup.workingDir, root.evaluator("logDir", scope));
  const logFolder = runLogFolder(logDir, run.flowName, run.id);
  if (setup.fault !== undefined) return;
  mkdirSync(logFolder, { recursive: true });
  await linkLogFolder(setup.logFolder, logFolder);
  setup.logFolder = logFolder;
}
