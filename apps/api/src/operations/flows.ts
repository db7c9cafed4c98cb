import { basename } from "node:path";
import type { RunRow } from "@millrace/engine";
import { type Catalog, type Definition, type FlowEntry, formatProblem, readSource, SCRIPT_NAME } from "@millrace/flows";
import { Refusal } from "@millrace/model";
import type { Services } from "../services.ts";

export interface ValidFlow extends FlowEntry {
  definition: Definition;
}

/** A flow of the flows folder, by its key. */
export async function findFlow(catalog: Catalog, key: string): Promise<FlowEntry> {
  const entry = await catalog.find(key);
  if (entry) return entry;
  // A YAML file may have any name, so the name is validated only if no file has it.
  if (!SCRIPT_NAME.test(key)) {
    throw new Refusal(
      "invalid",
      "INVALID_FLOW_NAME",
      `there is no flow "${key}", and a script flow's name has only letters, digits, _ and -`,
    );
  }
  throw new Refusal("not_found", "FLOW_NOT_FOUND", (await catalog.whyNotAFlow(key)) ?? `there is no flow "${key}"`);
}

export function requireValid(entry: FlowEntry): ValidFlow {
  const { definition } = entry;
  if (definition) return { ...entry, definition };
  const errors = entry.problems.filter(({ severity }) => severity === "error");
  const problems = errors.map(({ file, line, column, message }) => ({ file, line, column, message }));
  throw new Refusal(
    "invalid",
    "INVALID_FLOW",
    `${basename(entry.path)} is not valid:\n${errors.map(formatProblem).join("\n")}`,
    { problems },
  );
}

/** A run's flow: a YAML flow as it was frozen, a script flow as it is now. */
export async function flowOfRun({ engine, catalog, settings }: Services, run: RunRow): Promise<ValidFlow> {
  if (run.sourceHash === null) return requireValid(await catalog.read(run.path));
  const source = await engine.runs.source(run.sourceHash);
  const definition = readSource(source, { part: run.part, child: run.parentId !== null, limits: settings.limits });
  return { key: run.flowKey, path: run.path, kind: "declared", problems: [], definition, source };
}
