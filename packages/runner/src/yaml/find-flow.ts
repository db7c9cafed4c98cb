import { statSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { stemOf } from "@millrace/flows/files";
import { toRunnable } from "@millrace/flows/plan";
import { formatProblem } from "@millrace/flows/problem";
import { freezeFile, hasPart, readSource } from "@millrace/flows/source";
import type { FrozenSource, Runnable } from "@millrace/model";
import { UserError } from "@millrace/model";
import type { Host } from "../attempt-context.ts";

const endings = [".yaml", ".yml", ".YAML", ".YML"];

export function runnableOf(source: FrozenSource, part: string | undefined, child: boolean, { limits }: Host): Runnable {
  return toRunnable(stemOf(source.file.path), readSource(source, { part, child, limits }), source, part);
}

function findFile(name: string, folders: string[]): string | undefined {
  const names = /\.ya?ml$/i.test(name) ? [name] : endings.map((result) => name + result);
  const paths = folders.flatMap((folder) => names.map((file) => resolve(folder, file)));
  return paths.find((path) => statSync(path, { throwIfNoEntry: false })?.isFile());
}

/** Looks among the caller's documents, then beside its file, then in the flows folder. */
export async function findFlow(name: string, caller: FrozenSource, child: boolean, host: Host): Promise<Runnable> {
  const { limits, dialect, flowsRoot } = host;
  if (hasPart(caller, name, limits)) return runnableOf(caller, name, child, host);
  const folders = [...new Set([dirname(caller.file.path), flowsRoot])];
  const path = findFile(name, folders);
  const isFirst = readSource(caller, { child, limits }).name === name;
  if (path === caller.file.path || (isFirst && path === undefined)) return runnableOf(caller, undefined, child, host);
  if (path === undefined) {
    throw new UserError(
      `there is no flow "${name}": no document of this file has that name, nor a file in ${folders.join(" or ")}`,
    );
  }
  const { source, problems } = await freezeFile(path, caller.base, { dialect, limits, flowsRoot });
  if (source) return runnableOf(source, undefined, child, host);
  const errors = problems.filter(({ severity }) => severity === "error");
  throw new UserError(`flow "${name}" cannot be run:\n${errors.map(formatProblem).join("\n")}`);
}
