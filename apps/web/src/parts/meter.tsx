import type { ReactNode } from "react";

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
