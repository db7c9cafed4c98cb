import { statSync } from "node:fs";
import { dirname, resolve } from "node:path";
import type { FrozenSource, Limits, SourceFile } from "@millrace/model";
import { UserError } from "@millrace/model";
import { LRUCache } from "lru-cache";
import type { YamlFlow } from "./definition.ts";
import type { FlowEntry } from "./entry.ts";
import { formatProblem, type Problem } from "./entry.ts";
import { loadFile, stemOf } from "./files.ts";
import { type Flows, readYaml } from "./yaml/read.ts";

interface FreezeOptions {
  dialect?: string;
  limits: Limits;
  /** A `run:` may name a flow in this folder, as well as one beside the file. */
  flowsRoot?: string;
}

/** Every step of a run asks for its flow, so a source is parsed once. */
const recent = new LRUCache<string, { source: FrozenSource; flows: Flows }>({
  max: 1000,
  maxSize: 16 * 1024 * 1024,
  sizeCalculation: ({ source }) => source.file.text.length + 1,
});

function cacheKey({ file, base, dialect }: FrozenSource, limits: Limits): string {
  return [file.path, file.text.length, base?.path, base?.text.length, dialect, ...Object.values(limits)].join("\0");
}

function flowsOf(source: FrozenSource, limits: Limits): Flows {
  const key = cacheKey(source, limits);
  const known = recent.get(key);
  if (known?.source.file.text === source.file.text && known.source.base?.text === source.base?.text) return known.flows;
  const { flows, problems } = readYaml(source.file, source.base, { dialect: source.dialect, limits });
  if (!flows)
    throw new UserError(
      problems
        .filter(({ severity }) => severity === "error")
        .map(formatProblem)
        .join("\n"),
    );
  recent.set(key, { source, flows });
  return flows;
}

/** `part` is the name of a later document, or a loop's inner flow. A child gets the base without its handlers. */
export function readSource(
  source: FrozenSource,
  options: { part?: string | null; child: boolean; limits: Limits },
): YamlFlow {
  const { part, child, limits } = options;
  const flows = flowsOf(source, limits);
  if (part === undefined || part === null) return child ? flows.firstAsChild : flows.first;
  const flow = flows.parts.get(part);
  if (!flow) throw new UserError(`${source.file.path} has no document named "${part}"`);
  return flow;
}

export function hasPart(source: FrozenSource, name: string, limits: Limits): boolean {
  return flowsOf(source, limits).parts.has(name);
}

/** Reads a file under a base that is frozen already, as a child in another file is. */
export async function freezeFile(
  path: string,
  base: SourceFile | undefined,
  options: FreezeOptions,
): Promise<FlowEntry> {
  const file = await loadFile(resolve(path), options.limits);
  return "text" in file ? freezeText(file, base, options).entry : unreadableEntry(resolve(path), file);
}

export function unreadableEntry(path: string, problem: Problem): FlowEntry {
  return { key: stemOf(path), path, kind: "declared", problems: [problem] };
}

export function freezeText(
  file: SourceFile,
  base: SourceFile | undefined,
  { dialect: chosen, limits, flowsRoot }: FreezeOptions,
): { entry: FlowEntry; dependsOnOtherFiles: boolean } {
  let dependsOnOtherFiles = false;
  const isFlow = (name: string): boolean => {
    dependsOnOtherFiles = true;
    const folders = [dirname(file.path), flowsRoot ?? []].flat();
    return folders.some((folder) =>
      [".yaml", ".yml", ".YAML", ".YML"].some((end) => isFile(resolve(folder, name + end))),
    );
  };
  const { flows, problems, dialect, reading } = readYaml(file, base, { dialect: chosen, limits, isFlow });
  const entry: FlowEntry = { key: stemOf(file.path), path: file.path, kind: "declared", problems, reading };
  if (!flows || !dialect) return { entry, dependsOnOtherFiles };
  const source: FrozenSource = { file, base, dialect };
  recent.set(cacheKey(source, limits), { source, flows });
  return { entry: { ...entry, definition: flows.first, source }, dependsOnOtherFiles };
}

function isFile(path: string): boolean {
  try {
    return statSync(path).isFile();
  } catch {
    return false;
  }
}
