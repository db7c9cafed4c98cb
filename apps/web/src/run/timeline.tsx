import { ChartGantt, Server } from "lucide-react";
import type { CSSProperties, ReactNode } from "react";
import { useClock } from "../api/clock.ts";
import type { Attempt, Run, Step } from "../api/types.ts";
import { formatDuration } from "../format.ts";
import { groupBy } from "../group-by.ts";
import { Empty } from "../parts/empty.tsx";
import { LongList } from "../parts/long-list.tsx";
import { colourOf, StatusIcon } from "../parts/status.tsx";
import { nameOf, placeOf, usePlace } from "./selection.ts";

const COLUMNS =
  "grid w-full grid-cols-[8rem_1fr_3.5rem] items-center gap-3 px-3 text-left sm:grid-cols-[13rem_1fr_3.5rem]";

interface Try {
  step: Step;
  attempt: Attempt;
}

/** From the run's creation to its end, or to now. */
interface Scale {
  from: number;
  to: number;
}

function Bar({ step, attempt, scale, isSelected }: Try & { scale: Scale; isSelected: boolean }): ReactNode {
  const [, move] = usePlace();
  const { number, status, dueAt, startedAt } = attempt;
  const endedAt = attempt.endedAt ?? scale.to;
  const percent = (ms: number): string => `${(100 * Math.max(ms, 0)) / (scale.to - scale.from)}%`;
  const between = (start: number, end: number): CSSProperties => ({
    left: percent(start - scale.from),
    width: percent(end - start),
  });
  return (
    <button
      type="button"
      title={`Waited ${formatDuration(startedAt - dueAt)}, then ran for ${formatDuration(endedAt - startedAt)}`}
      aria-current={isSelected || undefined}
      onClick={() => move(placeOf(step, number))}
      className={`${COLUMNS} h-6.5 text-xs hover:bg-sunken aria-[current]:bg-accent/10`}
    >
      <span className="flex items-center gap-2">
        <StatusIcon status={status} />
        <span className="truncate">{nameOf(step)}</span>
        {step.attempts.length > 1 && <span className="text-soft">#{number}</span>}
      </span>
      <span className="relative h-full border-x *:absolute *:top-2 *:h-2.5">
        <span className="hatched" style={between(dueAt, startedAt)} />
        <span
          className="min-w-0.5 rounded-xs opacity-80"
          style={{ ...between(startedAt, endedAt), background: colourOf(status) }}
        />
      </span>
      <span className="text-right text-soft tabular-nums">{formatDuration(endedAt - startedAt)}</span>
    </button>
  );
}

/** Every attempt, under the worker that ran it. */
export function Timeline({ run, selected }: { run: Run; selected: Step | undefined }): ReactNode {
  const end = useClock((now) => run.endedAt ?? now);
  const tries = run.steps
    .flatMap((step) => step.attempts.map((attempt) => ({ step, attempt })))
    .sort((a, b) => a.attempt.startedAt - b.attempt.startedAt);
  if (tries.length === 0) return <Empty icon={ChartGantt} title="No step has started yet" />;
  const to = tries.reduce(
    (latest, { attempt }) => Math.max(latest, attempt.endedAt ?? attempt.startedAt),
    Math.max(end, run.createdAt + 1),
  );
  const scale = { from: run.createdAt, to };
  const byWorker = [...groupBy(tries, ({ attempt }) => attempt.workerName).values()];
  const rows = byWorker.flatMap((some) => some.map((one, index) => ({ ...one, isFirst: index === 0 })));
  return (
    <>
      <div aria-hidden className={`${COLUMNS} h-7 shrink-0 border-b text-soft text-xs tabular-nums`}>
        <span className="flex items-center gap-1.5">
          <span className="hatched h-2.5 w-5" /> waiting
        </span>
        <span className="flex justify-between">
          <span>0</span>
          <span className="max-sm:hidden">{formatDuration((to - scale.from) / 2)}</span>
          <span>{formatDuration(to - scale.from)}</span>
        </span>
      </div>
      <LongList label="Timeline" items={rows} keyOf={({ attempt }) => attempt.id} rowHeight={26}>
        {({ isFirst, ...one }) => (
          <>
            {isFirst && (
              <h3 className="flex h-7 items-center gap-2 bg-sunken/60 px-3.5 font-medium text-soft text-xs">
                <Server className="size-3.5" /> {one.attempt.workerName}
              </h3>
            )}
            <Bar {...one} scale={scale} isSelected={one.step === selected} />
          </>
        )}
      </LongList>
    </>
  );
}
