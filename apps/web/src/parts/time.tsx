import type { ReactNode } from "react";
import { useClock } from "../api/clock.ts";
import { formatAge, formatDuration, formatMoment } from "../format.ts";

/** "5m ago" or "in 2h", with the exact time on hover. */
export function Age({ time }: { time: number }): ReactNode {
  return (
    <time dateTime={new Date(time).toISOString()} title={formatMoment(time)} className="whitespace-nowrap tabular-nums">
      {useClock((now) => formatAge(time, now))}
    </time>
  );
}

export interface Span {
  startedAt: number | null;
  endedAt: number | null;
}

/** Shows a duration, which keeps counting until there is an end time. */
export function Duration({ of: { startedAt, endedAt } }: { of: Span }): ReactNode {
  const text = useClock((now) => {
    if (startedAt === null) return "";
    if (endedAt !== null) return formatDuration(endedAt - startedAt);
    return now - startedAt < 10_000
      ? `${Math.max(0, Math.floor((now - startedAt) / 1000))}s`
      : formatDuration(now - startedAt);
  });
  return <span className="whitespace-nowrap tabular-nums">{text}</span>;
}
