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
  /** With one, it is drawn in a frame. */
  title?: string;
  steps: GraphStep[];
  /** It does not simply follow the block before it. */
  isApart?: boolean;
}

export interface GraphProps {
  blocks: Block[];
  selected?: string;
  onSelect?(id: string): void;
  /** From top to bottom, and not from left to right. */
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

/** Sorts first what most needs a look. */
export function byUrgency(a: { status?: Status }, b: { status?: Status }): number {
  return urgency.indexOf(a.status ?? "pending") - urgency.indexOf(b.status ?? "pending");
}
