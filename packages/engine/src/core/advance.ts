import type { Claim } from "@millrace/model";
import { startChildren } from "./children.ts";
import { dispatch } from "./dispatch.ts";
import type { Draft } from "./draft.ts";
import { advancePhases } from "./lifecycle.ts";
import type { Claimant } from "./placement.ts";

/** Draws the consequences of whatever a command has changed. It is safe to call at any time. */
export function advance(draft: Draft, claimants: Claimant[] = []): Map<Claimant, Claim> {
  const { run } = draft;
  if (run.endedAt !== null || !run.admitted) return new Map();
  for (const child of startChildren(draft)) advance(child);
  advancePhases(draft);
  const claims = dispatch(draft, claimants);
  if (run.status === "running" || run.status === "waiting") {
    draft.setRunStatus(run.askingSteps > 0 && run.activeSteps + run.readySteps === 0 ? "waiting" : "running");
  }
  return claims;
}
