import type { HandlerEvent } from "./definition.ts";

// The keys of the steps that a declared flow has beside its own. The engine keeps roles apart, so they cannot clash.

export const PREPARE_KEY = "prepare";
export const CLEANUP_KEY = "cleanup";

export const handlerKeys: Record<HandlerEvent, string> = {
  init: "onInit",
  success: "onSuccess",
  failure: "onFailure",
  abort: "onCancel",
  exit: "onExit",
  wait: "onWait",
};

export type MailKind = "error" | "info" | "wait";

/** The key of a notification about the run, or about one of its steps. */
export function notificationKey(kind: MailKind, stepName?: string): string {
  return stepName === undefined ? `${kind}Mail` : `${kind}Mail:${stepName}`;
}

export function mailKindOf(key: string): MailKind {
  if (key.startsWith("error")) return "error";
  return key.startsWith("wait") ? "wait" : "info";
}
