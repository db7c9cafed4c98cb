import type { Viewport } from "@xyflow/react";
import type { Size } from "../parts/use-size.ts";
import type { Box } from "./layout.ts";

const MARGIN = 20;
/** Names are unreadable below this zoom, so a larger graph is panned instead. */
const MIN_ZOOM = 0.7;

/** Shows all of the graph if it fits, and otherwise the part around `focus`, or its start. */
export function viewportFor(bounds: Box, size: Size, focus: Box | undefined): Viewport {
  const fitting = Math.min((size.width - 2 * MARGIN) / bounds.width, (size.height - 2 * MARGIN) / bounds.height);
  const zoom = Math.min(Math.max(fitting, MIN_ZOOM), 1);
  const offset = (start: "x" | "y", extent: "width" | "height"): number => {
    const centring = (box: Box): number => size[extent] / 2 - (box[start] + box[extent] / 2) * zoom;
    if (bounds[extent] * zoom <= size[extent] - MARGIN || !focus) return centring(bounds);
    const [atStart, atEnd] = [
      MARGIN - bounds[start] * zoom,
      size[extent] - MARGIN - (bounds[start] + bounds[extent]) * zoom,
    ];
    return Math.min(atStart, Math.max(atEnd, centring(focus)));
  };
  return { x: offset("x", "width"), y: offset("y", "height"), zoom };
}
