import type { WorkspaceRule } from "./files.ts";
import type { Outcome, StepRole } from "./status.ts";

export type Labels = Record<string, string>;

/** A step that the engine adds when its moment comes: a handler, a clean-up or a notification. */
export interface Hook {
  key: string;
  role: Exclude<StepRole, "step" | "call">;
  onWorkerLost: "rerun" | "fail";
}

/** It runs if the run's outcome so far is one of `when`. A failed handler fails the run. */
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

/** How the engine drives a run. Every run has the same lifecycle, and all that differs between flows is here. */
export interface Rules {
  /** These run in order before the flow's own steps: the preparation if there is anything to prepare, then `init`. */
  opening: Hook[];
  /** These run in order after them. */
  closing: ClosingHook[];
  placement: "together" | "spread";
  selector?: Labels;
  /** A run from before files were copied has none. Its files exist only where they lie, and must be left alone. */
  workspace?: WorkspaceRule;
  /** Some of its steps work in a folder of the user's own, which is not copied. */
  hasOwnFolder?: boolean;
  maxActiveSteps?: number;
  timeoutMs?: number;
  /** The least time between the starts of two steps. */
  startGapMs?: number;
  /** Retries of the whole run, which are made before any closing hook. */
  retry?: Backoff & { limit: number };
  /** The flow posts its own stages. It is called at the start and after each stage, and may recover from a failure. */
  callsFlow?: boolean;
  /** A stopped run ends without waiting for its processes. It keeps its permit until they have ended. */
  stopsAtOnce?: boolean;
  /** A step below a failed one fails, even when it is retried by itself. Otherwise it is aborted, and can run alone. */
  strictDependencies?: boolean;
  /** A retry passes over a step that has succeeded, even if a step above it runs again. */
  keepsSucceeded?: boolean;
}

export const scriptRules: Rules = {
  opening: [],
  closing: [],
  placement: "spread",
  workspace: { exclude: [] },
  callsFlow: true,
  stopsAtOnce: true,
  strictDependencies: true,
  keepsSucceeded: true,
};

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
