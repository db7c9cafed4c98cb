import {
  type Action,
  type FlowEntry,
  formatParams,
  type Param,
  paramName,
  type Step,
  type YamlFlow,
} from "@millrace/flows";
import type { Field } from "@millrace/model";
import { type FlowSummary, flowSummary } from "../catalog.ts";

// An outline describes what a flow would do, for its graph and its Start form.

export interface StepOutline {
  name: string;
  needs: string[];
  description: string | null;
  /** What it runs, as it was written. */
  code: string;
}

export interface FlowOutline extends FlowSummary {
  /** Which dialect it was read in, and why. */
  reading: string | null;
  queue: string | null;
  steps: StepOutline[];
  handlers: StepOutline[];
  params: Field[];
  /** A run of it may use cached results. */
  usesCache: boolean;
}

/** An executor's settings are left out, since they may hold passwords. */
function codeOf(action: Action): string {
  switch (action.kind) {
    case "commands":
      return action.commands.join("\n");
    case "script":
      return action.script.trimEnd();
    case "program":
      return action.words.join(" ");
    case "executor":
      return [action.executor, ...action.commands, action.script ?? []].flat().join(" ");
    case "child":
      return (
        `run ${action.flow} ${formatParams(action.params ?? [])}`.trim() + (action.parallel ? " for each item" : "")
      );
    case "enqueue":
      return `enqueue ${action.flow} ${formatParams(action.params)}`.trim();
    case "foreach":
      return `for each ${action.as}`;
    case "publish":
      return `write the outputs ${Object.keys(action.values).join(", ")}`;
    case "nothing":
      return "";
  }
}

export function stepOutline({ name, needs, follows, description, action }: Step): StepOutline {
  return { name, needs: [...needs, ...follows], description: description ?? null, code: codeOf(action) };
}

function fieldOf(param: Param, index: number): Field {
  const field = param.field ?? { name: paramName(param, index), type: "string", required: false };
  const isComputed = param.evaluate !== undefined;
  return { ...field, default: isComputed ? undefined : param.value, required: field.required && !isComputed };
}

export function flowOutline(entry: FlowEntry): FlowOutline {
  const yaml: Partial<YamlFlow> = entry.definition?.kind === "declared" ? entry.definition : {};
  const { steps = [], handlers = {}, params = [] } = yaml;
  return {
    ...flowSummary(entry),
    reading: entry.reading ?? null,
    queue: entry.definition?.queue ?? null,
    steps: steps.map(stepOutline),
    handlers: Object.values(handlers).map(stepOutline),
    params: params.map(fieldOf),
    usesCache: [...steps, ...Object.values(handlers)].some(({ cache }) => cache),
  };
}
