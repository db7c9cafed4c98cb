import type { AttemptStatus, RunStatus, StepStatus } from "@millrace/model";
import {
  Ban,
  Check,
  ChevronsRight,
  Clock,
  Ellipsis,
  Hourglass,
  LoaderCircle,
  type LucideIcon,
  Minus,
  Pause,
  Square,
  TriangleAlert,
  Undo2,
  Unplug,
  X,
} from "lucide-react";
import type { ReactNode } from "react";

export type Status = RunStatus | StepStatus | AttemptStatus;

interface Look {
  label: string;
  /** Statuses share an icon only if they mean the same to a user, so that colour is never the only cue. */
  icon: LucideIcon;
  tone: "good" | "bad" | "warn" | "accent" | "ask" | "soft";
}

const looks: Record<Status, Look> = {
  pending: { label: "Pending", icon: Ellipsis, tone: "soft" },
  ready: { label: "Ready", icon: Clock, tone: "soft" },
  queued: { label: "Queued", icon: Clock, tone: "soft" },
  delayed: { label: "Delayed", icon: Clock, tone: "warn" },
  unplaced: { label: "No worker", icon: Unplug, tone: "warn" },
  running: { label: "Running", icon: LoaderCircle, tone: "accent" },
  paused: { label: "Paused", icon: Pause, tone: "warn" },
  waiting: { label: "Waiting", icon: Hourglass, tone: "ask" },
  succeeded: { label: "Succeeded", icon: Check, tone: "good" },
  partially_succeeded: { label: "Partly succeeded", icon: TriangleAlert, tone: "warn" },
  failed: { label: "Failed", icon: X, tone: "bad" },
  aborted: { label: "Aborted", icon: Square, tone: "warn" },
  rejected: { label: "Rejected", icon: Ban, tone: "bad" },
  skipped: { label: "Skipped", icon: ChevronsRight, tone: "soft" },
  cancelled: { label: "Cancelled", icon: Minus, tone: "soft" },
  lost: { label: "Lost", icon: Unplug, tone: "bad" },
  interrupted: { label: "Interrupted", icon: Undo2, tone: "warn" },
};

export const labelOf = (status: Status): string => looks[status].label;
export const colourOf = (status: Status): string => `var(--color-${looks[status].tone})`;

function Glyph({ status }: { status: Status }): ReactNode {
  const Icon = looks[status].icon;
  if (status === "aborted") return <Icon className="size-3 fill-current p-0.5" />;
  return <Icon strokeWidth={3} className={status === "running" ? "size-3 motion-safe:animate-spin" : "size-3"} />;
}

/** The sign alone. `square` is for rows and grids of results. */
export function StatusIcon({ status, square = false }: { status: Status; square?: boolean }): ReactNode {
  return (
    <span
      role="img"
      aria-label={labelOf(status)}
      className={`grid size-4.5 shrink-0 place-items-center bg-current/14 ${square ? "rounded-sm" : "rounded-full"}`}
      style={{ color: colourOf(status) }}
    >
      <Glyph status={status} />
    </span>
  );
}

export function StatusBadge({ status, label = labelOf(status) }: { status: Status; label?: string }): ReactNode {
  return (
    <span
      className="inline-flex h-5.5 shrink-0 items-center gap-1 whitespace-nowrap rounded-full bg-current/10 pr-2 pl-1.5 align-middle font-medium text-xs"
      style={{ color: colourOf(status) }}
    >
      <Glyph status={status} />
      {label}
    </span>
  );
}

/** How many of some places are taken. */
export function Meter({ used, of, noun }: { used: number; of: number; noun: string }): ReactNode {
  return (
    <span className="flex items-center gap-2 whitespace-nowrap text-soft text-xs tabular-nums">
      <span className="h-1.5 w-24 overflow-hidden rounded-full bg-line">
        <span className="block h-full bg-accent" style={{ width: `${(100 * used) / Math.max(of, 1)}%` }} />
      </span>
      {used} of {of} {noun} in use
    </span>
  );
}
