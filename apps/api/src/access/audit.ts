import { type AuditAction, type Caller, driverError } from "@millrace/engine";
import { type JsonObject, messageOf } from "@millrace/model";
import type { Services } from "../services.ts";

// An audit entry is built from the request, so that a new route or procedure is audited without extra code.

type Action = Omit<AuditAction, "keepDays">;

/** Gives the caller the entry that a run's command stores together with its change. */
export function audited({ settings }: Services, caller: Caller, action: Action): Caller {
  return { ...caller, audit: { ...action, keepDays: settings.access.auditDays } };
}

/**
 * Stores the entry of a request that was no run's command. It logs a failure instead of throwing, since the change has
 * already been made and must not look refused.
 */
export async function recordAudit({ engine, settings }: Services, caller: Caller, action: Action): Promise<void> {
  if (caller.audit?.isHandled) return;
  const { actor, address } = caller;
  await engine.audit.add({ ...action, actor, address, keepDays: settings.access.auditDays }).catch((error: unknown) => {
    const entry = JSON.stringify({ actor, ...action });
    engine.emitter.emit(
      "fault",
      new Error(`the audit entry ${entry} was not stored: ${messageOf(driverError(error))}`),
    );
  });
}

/** These routes and procedures have an action that differs from the last word of their path. */
const ACTIONS: Record<string, string> = {
  "POST /runs": "start",
  "POST /flows/{name}/runs": "start",
  "POST /runs/{id}/abort": "stop",
  "PATCH /runs/{id}": "update run",
  "PATCH /steps/{stepId}": "update step",
  "POST /runs/{id}/steps": "post stage",
  "POST /runs/{id}/steps/{stepId}/fields": "set fields",
  "POST /runs/{id}/logs": "add log entry",
  "POST /tokens": "create token",
  "DELETE /tokens/{name}": "revoke token",
  "runs.startAgain": "start",
  "runs.retryStep": "retry",
  "runs.markStep": "mark",
  "editor.save": "edit",
  "POST /flows/{name}/resume": "unsuspend",
};

/** A script does these routinely to its own run, so they are not audited in that case. */
export const SCRIPT_REPORTS: string[] = ["update run", "update step", "post stage", "set fields", "add log entry"];

/** Only these members of a request are kept. Any other may be a secret, as parameters and a flow's text may. */
const DETAILS = ["force", "state", "status", "reason", "name", "role", "flows", "from", "to", "file", "dryRun", "id"];

function membersOf(value: unknown): Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value) ? { ...value } : {};
}

function textOf(value: unknown): string | undefined {
  return typeof value === "string" ? value : undefined;
}

function detailsOf(input: Record<string, unknown>): JsonObject {
  const details: JsonObject = {};
  for (const name of DETAILS) {
    const value = input[name];
    if (value === true || typeof value === "number") details[name] = value;
    else if (typeof value === "string" || Array.isArray(value))
      details[name] = [value].flat().map(textOf).join(",").slice(0, 200);
  }
  return details;
}

/** Returns the id of the run that a response describes, if any. */
function runIn(answer: unknown): string | undefined {
  const { id, flowName } = membersOf(answer);
  return flowName === undefined ? undefined : textOf(id);
}

export interface RestRequest {
  method: string;
  path: string;
  params: Record<string, string>;
  /** The body holds only the members that the route knows. */
  body: unknown;
}

export function restAction({ method, path, params, body }: RestRequest, answer?: unknown): Action {
  const lastWord = method === "POST" ? /[\w-]+$/.exec(path)?.[0].replaceAll("-", " ") : undefined;
  const { id, name, stepId, ...others } = params;
  const [ofRun, ofFlow] = [path.startsWith("/runs/"), path.startsWith("/flows/")];
  return {
    action: ACTIONS[`${method} ${path}`] ?? lastWord ?? `${method} ${path}`,
    flow: ofFlow ? name : undefined,
    runId: runIn(answer) ?? (ofRun ? id : textOf(membersOf(answer).runId)),
    step: stepId,
    details: detailsOf({ ...membersOf(body), ...others, ...(!ofRun && !ofFlow && params) }),
  };
}

/**
 * `input` is unvalidated, and may hold members that the procedure ignored. Those must not change the entry's subject.
 */
export function procedureAction(path: string, input: unknown, answer?: unknown): Action {
  const { id, key, flow, decision, suspended, ...rest } = membersOf(input);
  const ofRun = path.startsWith("runs.");
  const runId = runIn(answer) ?? (ofRun ? textOf(id) : undefined);
  const chosen: Record<string, string | undefined> = {
    "runs.answer": textOf(decision)?.replace("-", " "),
    "schedules.suspend": suspended ? "suspend" : "unsuspend",
  };
  const lastWord = path.replace(/^.*\./, "").replace(/[A-Z]/g, (letter) => ` ${letter.toLowerCase()}`);
  return {
    action: chosen[path] ?? ACTIONS[path] ?? lastWord,
    flow: textOf(flow),
    runId,
    step: ofRun ? textOf(key) : undefined,
    details: detailsOf({ ...rest, id: runId === id ? undefined : id }),
  };
}
