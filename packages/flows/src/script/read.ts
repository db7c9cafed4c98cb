import { readdir } from "node:fs/promises";
import { basename, join } from "node:path";
import type { Limits, SourceFile } from "@millrace/model";
import type { ScriptFlow } from "../definition.ts";
import type { FlowEntry, Problem } from "../entry.ts";
import { buildAbout } from "../yaml/about.ts";
import { parseDocuments } from "../yaml/parse.ts";
import { Report } from "../yaml/report.ts";
import { aboutKeys } from "../yaml/schema/about.ts";
import { key, record } from "../yaml/schema/record.ts";
import { text } from "../yaml/schema/shape.ts";
import { SCRIPT_NAME, scriptFault, stepScriptPath } from "./check.ts";

/** What a script flow's `flow.yaml` says. */
export interface Manifest {
  about: Omit<ScriptFlow, "kind" | "name" | "path" | "stepNames">;
  problems: Problem[];
}

const manifestKeys = { title: key(text, "The name that people see."), ...aboutKeys };

// MaxQ reads only the title, so its users keep keys of their own here.
const manifest = record(manifestKeys, {
  other(typed, report) {
    if (report.suggest(typed.text, ["schedule"]) !== "") {
      report.warn(typed, `the key "${typed.text}" is ignored; did you mean "schedule"?`);
    }
    return true;
  },
});

/** Keeps the valid parts of a faulty file, so that the flow can still be started by hand. */
export function readManifest(file: SourceFile | Problem | undefined, limits: Limits): Manifest {
  const report = new Report();
  const [document] = (file && "text" in file && parseDocuments(file, limits, report)) || [];
  if (document && document.kind !== "map") report.error(document, 'flow.yaml must be a map of keys such as "title"');
  const written = document?.kind === "map" ? manifest.read(document, "", report) : undefined;
  const about = { title: written?.title, ...buildAbout(written ?? { keys: {} }, report) };
  return { about, problems: file && "message" in file ? [file] : report.problems };
}

/** Explains why a folder is not a script flow, and how to fix it. */
export async function folderFault(folder: string): Promise<string | undefined> {
  const fault = await scriptFault(join(folder, "flow.sh"));
  if (fault !== undefined || SCRIPT_NAME.test(basename(folder))) return fault;
  return `the name of ${folder} may hold only letters, digits, "_" and "-"; rename the folder`;
}

export async function scriptEntry(folder: string, { about, problems }: Manifest): Promise<FlowEntry> {
  const name = basename(folder);
  const definition: ScriptFlow = { kind: "script", name, path: folder, ...about, stepNames: await stepNames(folder) };
  return { key: name, path: folder, kind: "script", problems, definition };
}

async function stepNames(folder: string): Promise<string[]> {
  const names = (await readdir(join(folder, "steps")).catch(() => [])).filter((name) => SCRIPT_NAME.test(name));
  const faults = await Promise.all(names.map((name) => scriptFault(stepScriptPath(folder, name))));
  return names.filter((_, index) => faults[index] === undefined).sort();
}
