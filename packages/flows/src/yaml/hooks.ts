import type { HandlerEvent, Mail, Recipients, Step, YamlFlow } from "../definition.ts";
import { handlerKeys } from "../plan.ts";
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

/** A flow replaces the base's switches as a whole and its other settings one by one, and adds to its recipients. */
export function buildMail(own: WrittenRoot, base: WrittenRoot | undefined): Mail {
  const { success = false, failure = false, wait = false } = own.mailOn ?? base?.mailOn ?? {};
  return {
    on: { success, failure, wait },
    smtp: (own.smtp || base?.smtp) && { ...base?.smtp, ...own.smtp },
    error: recipientsOf(own.errorMail, base?.errorMail),
    info: recipientsOf(own.infoMail, base?.infoMail),
    wait: recipientsOf(own.waitMail, base?.waitMail),
  };
}

function recipientsOf(own: WrittenRoot["errorMail"], base: WrittenRoot["errorMail"]): Recipients | undefined {
  if (!own && !base) return undefined;
  const { from, prefix, attachLogs = false } = { ...base, ...own };
  const to = [...(base?.to ?? []), ...(own?.to ?? [])].map((address) => address.trim()).filter(Boolean);
  return { from, to: [...new Set(to)], prefix, attachLogs };
}
