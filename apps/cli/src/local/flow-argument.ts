import { existsSync, statSync } from "node:fs";
import { basename, join } from "node:path";
import type { Catalog, FlowEntry } from "@millrace/flows";
import { UserError } from "@millrace/model";
import type { Settings } from "@millrace/settings";

/** Returns the key under which a cluster knows the flow. */
export function keyOf(argument: string): string {
  return /\.ya?ml$/i.test(argument) ? basename(argument).replace(/\.ya?ml$/i, "") : argument;
}

function isFlowPath(path: string): boolean {
  return existsSync(path) && (!statSync(path).isDirectory() || existsSync(join(path, "flow.sh")));
}

/** A path, with or without its extension, or a name in the flows folder. */
export async function findArgument(
  catalog: Catalog,
  { flowsRoot }: Settings,
  argument: string,
): Promise<FlowEntry | undefined> {
  // A bare word is a name first: `deploy` beside a script called `deploy` means the flow.
  const named = /\/|\.ya?ml$/i.test(argument) ? undefined : await catalog.find(argument);
  if (named) return named;
  const spellings = [`${argument}.yaml`, `${argument}.yml`, argument];
  const path = [...spellings, ...spellings.map((each) => join(flowsRoot, each))].find(isFlowPath);
  if (path) return catalog.read(path);
  return argument.includes("/") ? undefined : catalog.find(keyOf(argument));
}

export async function readArgument(catalog: Catalog, settings: Settings, argument: string): Promise<FlowEntry> {
  const entry = await findArgument(catalog, settings, argument);
  if (entry) return entry;
  throw new UserError(
    (await catalog.whyNotAFlow(argument)) ?? `there is no flow "${argument}", here or in ${settings.flowsRoot}`,
  );
}
