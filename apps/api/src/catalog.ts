import { join } from "node:path";
import { Catalog, type FlowEntry, type Problem } from "@millrace/flows";
import type { Settings } from "@millrace/settings";

export function openCatalog({ flowsRoot, baseConfig, home, dialect, limits }: Settings): Catalog {
  return new Catalog({ flowsRoot, baseFile: baseConfig, configFile: join(home, "config.yaml"), dialect, limits });
}

export interface FlowSummary extends Pick<FlowEntry, "key" | "path" | "kind"> {
  /** What its history is kept under. */
  name: string;
  title: string | null;
  description: string | null;
  group: string | null;
  tags: string[];
  stepNames: string[];
  /** Whether it can be run. */
  valid: boolean;
  problems: Problem[];
}

export function flowSummary({ key, path, kind, problems, definition }: FlowEntry): FlowSummary {
  const { name = key, title = null, description = null, group = null, tags = [] } = definition ?? {};
  const stepNames =
    definition?.kind === "declared" ? definition.steps.map((step) => step.name) : (definition?.stepNames ?? []);
  return {
    key,
    path,
    kind,
    problems,
    name,
    title,
    description,
    group,
    tags,
    stepNames,
    valid: definition !== undefined,
  };
}
