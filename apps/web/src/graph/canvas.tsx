import "@xyflow/react/base.css";
import { Background, Panel, ReactFlow, useReactFlow, type Viewport } from "@xyflow/react";
import { FoldVertical, Minus, Plus, Scan, UnfoldVertical } from "lucide-react";
import { type ReactNode, useMemo, useRef, useState } from "react";
import { IconButton } from "../parts/button.tsx";
import { useSize } from "../parts/use-size.ts";
import { Backdrop } from "./backdrop.tsx";
import { draw } from "./layout.ts";
import type { GraphProps } from "./model.ts";
import { type GroupNode, nodeTypes } from "./nodes.tsx";
import { viewportFor } from "./viewport.ts";

/** A larger graph would take seconds to lay out unfolded. */
const MAX_UNFOLDED = 200;

function ZoomButtons(): ReactNode {
  const { zoomIn, zoomOut, fitView } = useReactFlow();
  return (
    <>
      <IconButton icon={Minus} label="Zoom out" onClick={() => zoomOut()} />
      <IconButton icon={Plus} label="Zoom in" onClick={() => zoomIn()} />
      <IconButton icon={Scan} label="Show the whole graph" onClick={() => fitView({ maxZoom: 1 })} />
    </>
  );
}

export default function Canvas({ blocks, selected, onSelect, upright = false }: GraphProps): ReactNode {
  const frame = useRef<HTMLDivElement>(null);
  const size = useSize(frame);
  const steps = new Map(blocks.flatMap((block) => block.steps.map((step) => [step.id, step])));
  const [wantsUnfolded, setUnfolded] = useState(false);
  const canUnfold = steps.size <= MAX_UNFOLDED;
  const isFolded = !(wantsUnfolded && canUnfold);
  const shape = JSON.stringify(blocks, ["id", "title", "steps", "label", "needs"]);
  // The layout does not depend on statuses, so a change of status does not recompute it.
  const drawing = useMemo(() => draw(blocks, isFolded, upright), [shape, isFolded, upright]);
  // The view follows the selection until someone moves it.
  const [movedTo, setMovedTo] = useState<Viewport>();
  const focus = drawing.nodeGroups.find(({ stepIds }) => selected !== undefined && stepIds.includes(selected));

  const nodeGroups = drawing.nodeGroups.map(
    (nodeGroup): GroupNode => ({
      position: { x: nodeGroup.x, y: nodeGroup.y },
      width: nodeGroup.width,
      height: nodeGroup.height,
      id: nodeGroup.id,
      type: "nodeGroup",
      data: {
        steps: nodeGroup.stepIds.flatMap((id) => steps.get(id) ?? []),
        isSelected: nodeGroup === focus,
        onSelect,
      },
    }),
  );

  return (
    <div ref={frame} className="absolute inset-0">
      {size.width > 0 && size.height > 0 && (
        <ReactFlow
          aria-label="Graph"
          nodes={nodeGroups}
          nodeTypes={nodeTypes}
          viewport={movedTo ?? viewportFor(drawing.bounds, size, focus ?? drawing.nodeGroups[0])}
          onViewportChange={setMovedTo}
          minZoom={0.1}
          nodesDraggable={false}
          nodesConnectable={false}
          nodesFocusable={false}
          elementsSelectable={false}
          zoomOnScroll={false}
          zoomOnDoubleClick={false}
          preventScrolling={false}
          panActivationKeyCode={null}
          deleteKeyCode={null}
          proOptions={{ hideAttribution: true }}
          style={{ "--xy-background-color": "transparent", colorScheme: "inherit" }}
        >
          <Background gap={16} color="var(--color-line)" size={1.5} />
          <Backdrop drawing={drawing} upright={upright} />
          <Panel position="bottom-right" className="card m-2 flex">
            {canUnfold && (!isFolded || nodeGroups.length < steps.size) && (
              <IconButton
                icon={isFolded ? UnfoldVertical : FoldVertical}
                label={isFolded ? "Unfold all steps" : "Fold up"}
                onClick={() => setUnfolded(isFolded)}
              />
            )}
            <ZoomButtons />
          </Panel>
        </ReactFlow>
      )}
    </div>
  );
}
