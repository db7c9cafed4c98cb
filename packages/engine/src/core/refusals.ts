import { Refusal, type RefusalKind, type RunStatus } from "@millrace/model";

export function runNotFound(id: string): Refusal {
  return new Refusal("not_found", "RUN_NOT_FOUND", `there is no run "${id}"`);
}

export function stepNotFound(key: string): Refusal {
  return new Refusal("not_found", "STEP_NOT_FOUND", `there is no step "${key}"`, { stepId: key });
}

/** It keeps the parts of its message, so that an API can say the status in its own words. */
export class WrongRunState extends Refusal {
  readonly status: RunStatus;
  /** It completes "cannot …". */
  readonly action: string;

  constructor(status: RunStatus, action: string, kind: RefusalKind = "invalid") {
    super(kind, "RUN_STATE", `cannot ${action}: the run is ${status.replace("_", " ")}`);
    this.status = status;
    this.action = action;
  }
}

export function wrongStepState(message: string): Refusal {
  return new Refusal("invalid", "STEP_STATE", message);
}

export function attemptEnded(): Refusal {
  return new Refusal(
    "unauthenticated",
    "ATTEMPT_ENDED",
    "the attempt that this token belongs to has ended or was replaced",
  );
}
