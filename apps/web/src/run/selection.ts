import { useNavigate, useSearch } from "@tanstack/react-router";
import type { Run, Step } from "../api/types.ts";

/** What the address says about the view of a run. */
export interface Place {
  view?: string;
  step?: string;
  attempt?: string;
  pane?: string;
  large?: string;
  area?: string;
  file?: string;
}

export function usePlace(): [Place, (change: Place) => void] {
  // Choosing a step shows its panel again.
  const navigate = useNavigate({ from: "/runs/$id" });
  return [
    useSearch({ from: "/runs/$id" }),
    (change) =>
      void navigate({
        search: (old: Place) => ({
          ...old,
          large: change.step && old.large === "run" ? undefined : old.large,
          ...change,
        }),
        replace: true,
      }),
  ];
}

/** A step's name in an address. A handler may have the same key as a step. */
function addressOf({ role, key }: Step): string {
  return role === "step" ? key : `${role}:${key}`;
}

export function placeOf(step: Step, attempt?: number): Place {
  return { step: addressOf(step), attempt: attempt?.toString(), pane: undefined };
}

export function nameOf({ role, key, name }: Step): string {
  return role === "step" ? key : name;
}

function latest(steps: Step[]): Step | undefined {
  return steps.reduce<Step | undefined>(
    (best, step) => ((step.startedAt ?? 0) >= (best?.startedAt ?? 1) ? step : best),
    undefined,
  );
}

/** Picks the step to show first: the first that failed, one that asks a question, or one that is running. */
function stepOfInterest({ steps: all, status }: Run): Step | undefined {
  const steps = all.filter(({ retired }) => !retired);
  const own = steps.filter(({ role }) => role === "step");
  const failed = steps
    .filter((step) => ["failed", "rejected", "aborted"].includes(step.status))
    .sort((a, b) => Number(a.tolerated) - Number(b.tolerated) || (a.endedAt ?? 0) - (b.endedAt ?? 0));
  return (
    steps.find(({ question }) => question) ??
    steps.find((step) => step.status === "running" || step.status === "waiting") ??
    (status === "succeeded" ? undefined : failed[0]) ??
    latest(own) ??
    steps[0]
  );
}

export function selectedStep(run: Run, address: string | undefined): Step | undefined {
  return run.steps.find((step) => addressOf(step) === address || step.id === address) ?? stepOfInterest(run);
}
