import { readFileSync, statSync } from "node:fs";
import { dirname } from "node:path";
import { decodeText } from "@millrace/flows/decode";
import type { Secret } from "@millrace/flows/definition";
import { isJsonObject, type JsonObject, parseJson, UserError } from "@millrace/model";
import { parseDotenv } from "../values/dotenv.ts";
import { type Evaluator, evaluate, evaluatePath } from "../values/evaluate.ts";
import { documentJson } from "../values/outputs.ts";
import type { Scope } from "../values/scope.ts";
import { textOf, written } from "../values/value.ts";
import type { RunSetup } from "./setup.ts";

// What a run reads from its machine before its first step.

/** Looks in the working folder, then beside the flow. A folder is passed over: `.env` is often a Python environment. */
async function findFile(written: string, setup: RunSetup, evaluator: Evaluator): Promise<string | undefined> {
  for (const folder of new Set([setup.workingDir, dirname(setup.flow.path)])) {
    const path = await evaluatePath(written, folder, evaluator);
    if (statSync(path, { throwIfNoEntry: false })?.isDirectory() === false) return path;
  }
  return undefined;
}

/** Adds a dotenv file's variables to the run's, and gives their names. `evaluator` is for the path. */
export async function loadDotenv(file: string, setup: RunSetup, evaluator: Evaluator): Promise<string[]> {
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

/** `system` goes before the flow's variables, so that no parameter can stand in for a secret. */
export async function readSecret(
  { name, provider, key }: Secret,
  setup: RunSetup,
  system: Scope,
  evaluator: Evaluator,
): Promise<string> {
  if (provider === "env") {
    const binding = system.get(key) ?? evaluator.scope.get(key);
    if (binding && binding.reach !== "filled") return textOf(binding.value);
    throw new UserError(`secret ${name}: the variable ${key} is not set where the flow runs`);
  }
  if (provider !== "file") throw new UserError(`secret ${name}: there is no provider "${provider}"; use env or file`);
  const path = await findFile(key, setup, evaluator);
  if (path !== undefined) return readFileSync(path, "utf8");
  throw new UserError(`secret ${name}: there is no file ${key} in ${setup.workingDir} or beside the flow`);
}

export async function readSchema(
  schema: string | JsonObject,
  setup: RunSetup,
  evaluator: Evaluator,
): Promise<JsonObject> {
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
