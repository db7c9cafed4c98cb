import type { Status } from "../parts/status.tsx";
import type { Span } from "../parts/time.tsx";

export interface GraphStep {
  id: string;
  label: string;
  /** Ids in the same block. */
  needs: string[];
  /** Absent in a flow that is not running. */
  status?: Status;
  span?: Span;
  /** A handler, or a call to `flow.sh`. */
  isHook?: boolean;
}

/** A stage, or a step between stages. Blocks are drawn one after another. */
export interface Block {
  id: string;
  /** A block with a title is drawn in a frame. */
  title?: string;
  steps: GraphStep[];
  /** This is true if the block does not follow from the block before it. */
  isApart?: boolean;
}

export interface GraphProps {
  blocks: Block[];
  selected?: string;
  onSelect?(id: string): void;
  /** Draws from top to bottom instead of from left to right. */
  upright?: boolean;
}

const urgency: Status[] = [
  "failed",
  "rejected",
  "waiting",
  "running",
  "unplaced",
  "aborted",
  "partially_succeeded",
  "delayed",
  "queued",
  "ready",
  "pending",
  "cancelled",
  "succeeded",
  "skipped",
];

/** Sorts the steps that most need attention first. */
export function byUrgency(a: { status?: Status }, b: { status?: Status }): number {
  return urgency.indexOf(a.status ?? "pending") - urgency.indexOf(b.status ?? "pending");
}
