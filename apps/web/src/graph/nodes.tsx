import type { Node, NodeProps } from "@xyflow/react";
import { Layers } from "lucide-react";
import type { ReactNode } from "react";
import { counted } from "../format.ts";
import { groupBy } from "../group-by.ts";
import { colourOf, type Status, StatusIcon } from "../parts/status.tsx";
import { Duration } from "../parts/time.tsx";
import { byUrgency, type GraphStep } from "./model.ts";

export type GroupNode = Node<{ steps: GraphStep[]; isSelected: boolean; onSelect?(id: string): void }, "nodeGroup">;

/** A folded node counts these as one. */
const UNSTARTED: Status[] = ["ready", "delayed", "unplaced"];

function Single({ step: { status, label, span } }: { step: GraphStep }): ReactNode {
  return (
    <span className="flex w-full items-center gap-2">
      {status && <StatusIcon status={status} />}
      <span className={`grow truncate font-medium ${status ? "" : "text-center"}`}>{label}</span>
      {span && (
        <span className="text-[11px] text-soft">
          <Duration of={span} />
        </span>
      )}
    </span>
  );
}

function Folded({ steps }: { steps: GraphStep[] }): ReactNode {
  const byStatus = groupBy(steps.toSorted(byUrgency), ({ status }) =>
    status && UNSTARTED.includes(status) ? "queued" : status,
  );
  return (
    <>
      <span className="flex w-full items-center gap-1.5">
        <Layers className="size-3.5 text-soft" />
        <span className="whitespace-nowrap font-medium">{counted(steps.length, "step")}</span>
        <span className="truncate text-soft text-xs">{steps[0]?.label}, …</span>
      </span>
      <span className="flex gap-2 text-xs tabular-nums empty:hidden">
        {[...byStatus].slice(0, 4).map(
          ([status, some]) =>
            status && (
              <span key={status} className="flex items-center gap-1">
                <StatusIcon status={status} />
                {some.length}
              </span>
            ),
        )}
      </span>
    </>
  );
}

function NodeGroup({ data: { steps, isSelected, onSelect } }: NodeProps<GroupNode>): ReactNode {
  const [foremost] = steps.toSorted(byUrgency);
  if (!foremost) return null;
  const isStriking = foremost.status && ["failed", "rejected", "running", "waiting"].includes(foremost.status);
  const isFolded = steps.length > 1;
  return (
    <button
      type="button"
      disabled={!onSelect}
      aria-pressed={onSelect && isSelected}
      title={isFolded ? undefined : foremost.label}
      onClick={() => onSelect?.(foremost.id)}
      style={{ borderColor: isStriking && foremost.status ? colourOf(foremost.status) : undefined }}
      className={`pointer-events-auto flex size-full flex-col justify-center gap-0.5 rounded-lg border border-edge bg-card px-2.5 text-left enabled:hover:bg-sunken aria-pressed:ring-3 aria-pressed:ring-accent/35 ${foremost.isHook ? "border-dashed" : ""} ${isFolded ? "shadow-[3px_3px_0_-1px_var(--color-card),3px_3px_0_var(--color-edge)]" : "shadow-xs"}`}
    >
      {isFolded ? <Folded steps={steps} /> : <Single step={foremost} />}
    </button>
  );
}

export const nodeTypes = { nodeGroup: NodeGroup };
