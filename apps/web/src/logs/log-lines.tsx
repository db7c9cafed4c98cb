import { ArrowDownToLine } from "lucide-react";
import { type ReactNode, useLayoutEffect, useRef, useState } from "react";
import { Button } from "../parts/button.tsx";
import { Scroller } from "../parts/scroller.tsx";
import { useSize } from "../parts/use-size.ts";
import { LogLine } from "./log-line.tsx";
import type { Log } from "./use-log.ts";

const LINE_HEIGHT = 20;
/** Up to here all lines are drawn, and wrap. Of a longer log, only those in sight are. */
const MOST_DRAWN = 1500;
/** Browsers cap an element's height. Past this, a pixel of scrolling stands for more than one. */
const TALLEST = 8_000_000;
const SPARE_LINES = 20;

interface LogLinesProps {
  label: string;
  log: Log;
  search: string;
  /** The line to show. Without one, the view follows the end. */
  current: number | undefined;
}

export function LogLines({ label, log: { buffer, isDone }, search, current }: LogLinesProps): ReactNode {
  const scroller = useRef<HTMLElement>(null);
  const { height: sight } = useSize(scroller);
  const [scrollTop, setScrollTop] = useState(0);
  const [isFollowing, setFollowing] = useState(true);

  const { count } = buffer;
  const isWindowed = count > MOST_DRAWN;
  const height = Math.min(count * LINE_HEIGHT, TALLEST);
  const scale = isWindowed ? (count * LINE_HEIGHT - sight) / (height - sight) : 1;
  const top = isFollowing ? height - sight : Math.min(scrollTop, height - sight);
  const first = isWindowed ? Math.max(0, Math.floor((top * scale) / LINE_HEIGHT) - SPARE_LINES) : 0;
  const end = isWindowed ? Math.min(count, first + Math.ceil(sight / LINE_HEIGHT) + 2 * SPARE_LINES) : count;

  useLayoutEffect(() => {
    if (isFollowing) scroller.current?.scrollTo({ top: scroller.current.scrollHeight });
  });
  // Only a new match moves the view. A log that grows must not pull it back.
  useLayoutEffect(() => {
    if (current === undefined) return;
    const drawnAt = scroller.current?.querySelector<HTMLElement>("[aria-current]")?.offsetTop ?? 0;
    const wanted = Math.max(0, ((isWindowed ? current * LINE_HEIGHT : drawnAt) - sight / 2) / scale);
    setFollowing(false);
    setScrollTop(wanted);
    scroller.current?.scrollTo({ top: wanted });
  }, [current, sight > 0]);

  const isNumbered = buffer.start === 0;
  return (
    <div className="relative flex min-h-0 grow flex-col">
      <Scroller
        ref={scroller}
        label={label}
        className="grow font-mono text-xs leading-5 [overflow-anchor:none]"
        style={{ "--gutter": isNumbered ? `${String(count).length + 2}ch` : "0px" }}
        onScroll={({ currentTarget: view }) => {
          const isAtEnd = view.scrollHeight - view.scrollTop - view.clientHeight < 4;
          // Only a move upwards ends following: the end itself moves down while lines arrive.
          setFollowing(current === undefined && (isAtEnd || (isFollowing && view.scrollTop >= scrollTop)));
          setScrollTop(view.scrollTop);
        }}
      >
        <div
          className={
            isWindowed ? "w-max min-w-full overflow-y-clip whitespace-pre" : "wrap-anywhere whitespace-pre-wrap py-1.5"
          }
          style={{ height: isWindowed ? height : undefined }}
        >
          <div style={{ translate: isWindowed ? `0 ${top - top * scale + first * LINE_HEIGHT}px` : undefined }}>
            {Array.from({ length: end - first }, (_, offset) => first + offset).map((index) => (
              <LogLine
                key={index}
                line={buffer.line(index)}
                number={isNumbered ? index + 1 : undefined}
                search={search}
                isCurrent={index === current}
              />
            ))}
          </div>
        </div>
      </Scroller>
      {!isFollowing && current === undefined && (
        <div className="absolute right-5 bottom-4">
          <Button small icon={ArrowDownToLine} onClick={() => setFollowing(true)}>
            {isDone ? "Go to the end" : "Follow"}
          </Button>
        </div>
      )}
    </div>
  );
}
