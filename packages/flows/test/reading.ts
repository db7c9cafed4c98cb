import { join } from "node:path";
import { defaultLimits, type Limits } from "@millrace/model";
import { expect } from "vitest";
import { Catalog } from "../src/catalog.ts";
import type { YamlFlow } from "../src/definition.ts";
import { freezeText } from "../src/source.ts";

export interface ReadOptions {
  base?: string;
  dialect?: string;
  limits?: Partial<Limits>;
}

export function entryOf(text: string, { base, dialect, limits }: ReadOptions = {}) {
  const baseFile = base === undefined ? undefined : { path: "/nowhere/base.yaml", text: base };
  return freezeText({ path: "/nowhere/flow.yaml", text }, baseFile, {
    dialect,
    limits: { ...defaultLimits, ...limits },
  }).entry;
}

/** Each as `line:column message`. */
export function messages(severity: "error" | "warning", text: string, options?: ReadOptions): string[] {
  return entryOf(text, options)
    .problems.filter((problem) => problem.severity === severity)
    .map(({ line, column, message }) => `${line}:${column} ${message}`);
}

export function flowOf(text: string, options?: ReadOptions): YamlFlow {
  const { definition, problems } = entryOf(text, options);
  expect(problems.filter(({ severity }) => severity === "error")).toEqual([]);
  if (definition?.kind !== "declared") throw new Error("no definition");
  return definition;
}

export function catalogIn(home: string, limits?: Partial<Limits>): Catalog {
  return new Catalog({
    flowsRoot: join(home, "dags"),
    baseFile: join(home, "base.yaml"),
    configFile: join(home, "config.yaml"),
    limits: { ...defaultLimits, ...limits },
  });
}
