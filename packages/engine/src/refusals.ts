import type { RunStatus } from "@millrace/model";
import { protocolRunStatus, Refusal } from "@millrace/model";

export function runNotFound(id: string): Refusal {
  return new Refusal(404, "RUN_NOT_FOUND", `there is no run "${id}"`);
}

export function stepNotFound(key: string): Refusal {
  return new Refusal(404, "STEP_NOT_FOUND", `there is no step "${key}"`, { stepId: key });
}

/** `action` completes "cannot …". */
export function wrongRunState(status: RunStatus, action: string, httpStatus = 400): Refusal {
  const word = status === "aborted" ? status : protocolRunStatus(status);
  return new Refusal(httpStatus, "RUN_STATE", `cannot ${action}: the run is ${word}`);
}

export function attemptEnded(): Refusal {
  return new Refusal(401, "ATTEMPT_ENDED", "the attempt that this MAXQ_API belongs to has ended or was replaced");
}
