import { addAuditEntry, type Deed } from "@millrace/engine/access/audit";
import { driverError } from "@millrace/engine/db/faults";
import type { Caller } from "@millrace/engine/transitions/transition";
import type { JsonObject } from "@millrace/model";
import { messageOf } from "@millrace/model";
import type { Services } from "../services.ts";

// An entry is made from the request alone, so that a new route or procedure is covered without a line of its own.

/** The change has been made by now, so a failure here must not look like a refusal. It goes to the log instead. */
export async function recordAudit({ engine, settings }: Services, caller: Caller, audited: Deed): Promise<void> {
  await addAuditEntry(engine, caller, audited, settings.access.auditDays).catch((error: unknown) => {
    const entry = JSON.stringify({ actor: caller.actor, ...audited });
    engine.events.emit("fault", new Error(`the audit entry ${entry} was not stored: ${messageOf(driverError(error))}`));
  });
}

/** Where the last word of a path is not the word for the deed. */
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

/** How a script does its own run's work. These are many, and are nobody's decision. */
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

/** The run that an answer describes, if it describes one. */
function runIn(answer: unknown): string | undefined {
  const { id, flowName } = membersOf(answer);
  return flowName === undefined ? undefined : textOf(id);
}

export interface RestRequest {
  method: string;
  path: string;
  params: Record<string, string>;
  /** As its route has checked it. */
  body: unknown;
}

export function restAction({ method, path, params, body }: RestRequest, answer: unknown): Deed {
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

/** `input` is as it was sent, with members that the procedure ignored. None of those may change what an entry is about. */
export function procedureAction(path: string, input: unknown, answer: unknown): Deed {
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
