import type { Outcome, StepRole } from "./status.ts";

export type Labels = Record<string, string>;

/** A step that the engine adds when its moment comes: a handler, a clean-up or a notification. */
export interface Hook {
  key: string;
  role: Exclude<StepRole, "step" | "call">;
  onWorkerLost: "rerun" | "fail";
}

/** Runs after the main stage, if the run's outcome so far is one of `when`. A failed handler fails the run. */
export interface ClosingHook extends Hook {
  when: Outcome[];
}

export interface PlannedStep {
  /** Unique in its flow. */
  key: string;
  /** Keys of the steps that must have ended well first. */
  needs: string[];
  /** As `needs`, except that a skip is not passed on. */
  follows: string[];
  /** Sends the step to a worker with these labels, away from its run's. */
  selector?: Labels;
  onWorkerLost: "rerun" | "fail";
  /** Whether its dependants go on when the engine itself fails it, having lost its worker. */
  toleratesLoss: boolean;
}

/** Wait n (from 0) is `intervalMs` × `factor`^n, at most `maxIntervalMs`. */
export interface Backoff {
  intervalMs: number;
  factor: number;
  maxIntervalMs?: number;
}

/** How the engine drives a flow whose steps are all known before it starts. */
export interface DeclaredRules {
  kind: "declared";
  /** In order, before the main stage: the preparation (role `prepare`) if there is anything to prepare, then `init`. */
  opening: Hook[];
  /** In order, after it. Handlers are left out when the preparation failed, since their variables are missing. */
  closing: ClosingHook[];
  maxActiveSteps?: number;
  timeoutMs?: number;
  /** Least time between the starts of two steps. */
  startGapMs?: number;
  /** Retries of the whole run, made before any closing step. */
  retry?: Backoff & { limit: number };
  placement: "together" | "spread";
  selector?: Labels;
}

/** How the engine drives a flow that it calls back for each next stage. */
export interface CalledRules {
  kind: "called";
}

export type Rules = DeclaredRules | CalledRules;

/** All that the engine knows of a flow. It holds nothing of what the steps do. */
export interface Plan {
  rules: Rules;
  steps: PlannedStep[];
}

export function backoffMs({ intervalMs, factor, maxIntervalMs }: Backoff, waitNumber: number): number {
  const tenYearsMs = 315_360_000_000;
  if (intervalMs === 0) return 0;
  return Math.round(Math.min(intervalMs * factor ** waitNumber, maxIntervalMs ?? tenYearsMs));
}
