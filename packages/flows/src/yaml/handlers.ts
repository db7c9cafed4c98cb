import type { HandlerEvent, Step, YamlFlow } from "../definition.ts";
import { handlerKeys } from "../side-steps.ts";
import type { WrittenRoot } from "./schema/root.ts";
import type { WrittenStep } from "./schema/step.ts";
import type { Scope } from "./scope.ts";
import { buildStep } from "./step.ts";

const EVENTS: HandlerEvent[] = ["init", "success", "failure", "abort", "exit", "wait"];

/** The handlers that one file writes, except for the events in `replaced`. */
export function buildHandlers(
  written: WrittenRoot["handlerOn"],
  scope: Scope,
  replaced: YamlFlow["handlers"] = {},
): YamlFlow["handlers"] {
  const handlers: YamlFlow["handlers"] = {};
  if (written?.keys.abort && written.keys.cancel) {
    scope.report.error(written.keys.cancel, '"cancel" is the older name of "abort"; remove one of the two');
  }
  for (const event of EVENTS) {
    const step = written?.[event] ?? (event === "abort" ? written?.cancel : undefined);
    if (step && !replaced[event])
      handlers[event] = buildHandler(handlerKeys[event], step, { ...scope, within: "handler" });
  }
  return handlers;
}

function buildHandler(name: string, written: WrittenStep, scope: Scope): Step {
  const { retryPolicy, repeatPolicy, continueOn, ...plain } = written;
  // In 2.x, `defaults` gives handlers policies too.
  const hasPolicies = scope.dialect === "2";
  const { keys } = written;
  for (const key of [keys.depends, ...(hasPolicies ? [] : [keys.retryPolicy, keys.repeatPolicy, keys.continueOn])]) {
    if (key) scope.report.warn(key, `"${key.text}" is ignored in a handler`);
  }
  const { step, routing } = buildStep(name, hasPolicies ? written : plain, scope);
  if (routing) scope.report.error(written.node, "a handler cannot be a router; give it preconditions instead");
  return step;
}
