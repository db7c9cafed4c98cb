import type { Labels } from "@millrace/model";
import { sha256 } from "./ids.ts";

// A route is a graphile-worker task name. Each name is a lasting row there, so none is made per run or per boot.

export const ANY_ROUTE = "millrace:any";

export function seatRoute(seat: number): string {
  return `millrace:seat:${seat}`;
}

export function labelRoute(selector: Labels): string {
  const sorted = Object.entries(selector).sort(([a], [b]) => (a < b ? -1 : 1));
  return `millrace:labels:${sha256(JSON.stringify(sorted)).slice(0, 32)}`;
}

export function hasLabels(labels: Labels, selector: Labels | null): boolean {
  return Object.entries(selector ?? {}).every(([name, value]) => labels[name] === value);
}
