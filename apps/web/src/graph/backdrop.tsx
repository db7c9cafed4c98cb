import { ViewportPortal } from "@xyflow/react";
import { memo, type ReactNode } from "react";
import type { Box, Drawing, Point } from "./layout.ts";

function pathOf(source: Box, through: Point[], target: Box, upright: boolean): string {
  const [start, end] = upright
    ? [
        { x: source.x + source.width / 2, y: source.y + source.height },
        { x: target.x + target.width / 2, y: target.y },
      ]
    : [
        { x: source.x + source.width, y: source.y + source.height / 2 },
        { x: target.x, y: target.y + target.height / 2 },
      ];
  // The last stretch is straight, for the arrow.
  const points = [start, ...through, upright ? { ...end, y: end.y - 6 } : { ...end, x: end.x - 6 }];
  const curves = points.map(({ x, y }, index) => {
    const from = points[index - 1];
    if (!from) return `M${x},${y}`;
    const [midX, midY] = [(from.x + x) / 2, (from.y + y) / 2];
    return upright ? `C${from.x},${midY} ${x},${midY} ${x},${y}` : `C${midX},${from.y} ${midX},${y} ${x},${y}`;
  });
  return curves.join("") + (upright ? "v5 m-3.5,-4 l3.5,4 l3.5,-4" : "h5 m-4,-3.5 l4,3.5 l-4,3.5");
}

/** The frames and the edges. They depend on the layout alone, so a change of status does not draw them again. */
export const Backdrop = memo(({ drawing, upright }: { drawing: Drawing; upright: boolean }): ReactNode => {
  const boxes = new Map(drawing.nodeGroups.map((nodeGroup) => [nodeGroup.id, nodeGroup]));
  const paths = drawing.edges.map(({ source, target, through }) => {
    const [from, to] = [boxes.get(source), boxes.get(target)];
    return from && to ? pathOf(from, through, to, upright) : "";
  });
  return (
    <ViewportPortal>
      {drawing.frames.map(({ id, title, x, y, width, height }) => (
        <div
          key={id}
          style={{ left: x, top: y, width, height }}
          className="absolute -z-1 truncate rounded-xl border bg-sunken/60 px-3 py-2 font-medium text-soft text-xs"
        >
          {title}
        </div>
      ))}
      <svg aria-hidden="true" className="absolute -z-1 size-px overflow-visible">
        <path d={paths.join("")} strokeWidth={1.25} className="fill-none stroke-soft/60" />
      </svg>
    </ViewportPortal>
  );
});
