import { Graph, layout } from "@dagrejs/dagre";
import type { Size } from "../parts/use-size.ts";
import { type NodeGroup, nodeGroupsOf } from "./fold.ts";
import type { Block } from "./model.ts";

const GAP = 44;
const FRAME = { padding: 12, title: 22 };

export interface Point {
  x: number;
  y: number;
}

export type Box = Point & Size;

export interface Drawing {
  nodeGroups: (NodeGroup & Box)[];
  frames: (Box & { id: string; title: string })[];
  /** `through` leads a long edge past the nodes between its ends. */
  edges: { source: string; target: string; through: Point[] }[];
  bounds: Box;
}

function sizeOf({ id, stepIds }: NodeGroup, labels: Map<string, string>, hasStatus: boolean): Size {
  if (stepIds.length > 1) return { width: 220, height: 56 };
  const textWidth = Math.min(Math.max((labels.get(id)?.length ?? 0) * 7.4, 40), 190);
  return { width: Math.round(textWidth) + (hasStatus ? 92 : 30), height: 36 };
}

/** Lays a block out on its own, with its corner at the origin. */
function drawBlock({ id, title, steps }: Block, isFolded: boolean, upright: boolean): Drawing {
  const labels = new Map(steps.map((step) => [step.id, step.label]));
  const nodeGroups = nodeGroupsOf(steps, isFolded).map((nodeGroup) => ({
    ...nodeGroup,
    ...sizeOf(nodeGroup, labels, steps[0]?.status !== undefined),
  }));
  // Dagre keeps nodes in plain objects, where a step named "constructor" would do harm.
  const names = new Map(nodeGroups.map((nodeGroup, index) => [nodeGroup.id, `n${index}`]));
  const nameOf = (groupId: string): string => names.get(groupId) ?? "";
  const [side, top] = title === undefined ? [0, 0] : [FRAME.padding, FRAME.padding + FRAME.title];
  const graph = new Graph().setGraph({ rankdir: upright ? "TB" : "LR", nodesep: 14, edgesep: 10, ranksep: GAP });
  const links = nodeGroups.flatMap((nodeGroup) => nodeGroup.needs.map((source) => ({ source, target: nodeGroup.id })));
  // Dagre puts the last of the connected nodes first, so they are added in reverse.
  for (const nodeGroup of links.length > 0 ? nodeGroups.toReversed() : nodeGroups)
    graph.setNode(nameOf(nodeGroup.id), { width: nodeGroup.width, height: nodeGroup.height });
  for (const { source, target } of links.toReversed()) graph.setEdge(nameOf(source), nameOf(target), {});
  layout(graph);

  const { width = 0, height = 0 } = graph.graph();
  const bounds = { x: 0, y: 0, width: width + 2 * side, height: height + side + top };
  const inFrame = ({ x, y }: Point): Point => ({ x: x + side, y: y + top });
  const centreOf = (nodeGroup: NodeGroup): Point => inFrame(graph.node(nameOf(nodeGroup.id)));
  return {
    bounds,
    frames: title === undefined ? [] : [{ ...bounds, id, title }],
    nodeGroups: nodeGroups.map((nodeGroup) => {
      const { x, y } = centreOf(nodeGroup);
      // A column looks calmer if its nodes are equally wide.
      const width = upright
        ? nodeGroup.width
        : Math.max(...nodeGroups.filter((other) => centreOf(other).x === x).map(({ width }) => width));
      return { ...nodeGroup, width, x: x - width / 2, y: y - nodeGroup.height / 2 };
    }),
    edges: links.map((link) => {
      const points: Point[] = graph.edge(nameOf(link.source), nameOf(link.target)).points;
      return { ...link, through: points.length > 3 ? points.slice(1, -1).map(inFrame) : [] };
    }),
  };
}

function edgesBetween(before: NodeGroup[], after: NodeGroup[]): Drawing["edges"] {
  const needed = new Set(before.flatMap(({ needs }) => needs));
  const firsts = after.filter(({ needs }) => needs.length === 0);
  return before
    .filter(({ id }) => !needed.has(id))
    .flatMap((last) => firsts.map((first) => ({ source: last.id, target: first.id, through: [] })));
}

/** Puts the blocks one after another, centred on one line. */
export function draw(blocks: Block[], isFolded: boolean, upright: boolean): Drawing {
  const whole: Omit<Drawing, "bounds"> = { nodeGroups: [], frames: [], edges: [] };
  let [length, breadth] = [0, 0];
  let before: NodeGroup[] = [];
  for (const block of blocks.filter(({ steps }) => steps.length > 0)) {
    const { nodeGroups, frames, edges, bounds } = drawBlock(block, isFolded, upright);
    const above = (bounds.height + (frames.length > 0 ? FRAME.title : 0)) / 2;
    const [dx, dy] = upright ? [-bounds.width / 2, length] : [length, -above];
    const moved = <Thing extends Point>(thing: Thing): Thing => ({ ...thing, x: thing.x + dx, y: thing.y + dy });
    whole.nodeGroups.push(...nodeGroups.map(moved));
    whole.frames.push(...frames.map(moved));
    whole.edges.push(...edges.map((edge) => ({ ...edge, through: edge.through.map(moved) })));
    if (!block.isApart) whole.edges.push(...edgesBetween(before, nodeGroups));
    before = nodeGroups;
    length += (upright ? bounds.height : bounds.width) + GAP;
    breadth = Math.max(breadth, upright ? bounds.width : 2 * above);
  }
  const bounds = upright
    ? { x: -breadth / 2, y: 0, width: breadth, height: length - GAP }
    : { x: 0, y: -breadth / 2, width: length - GAP, height: breadth };
  return { ...whole, bounds };
}
