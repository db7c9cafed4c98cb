import { ArrowDownToLine } from "lucide-react";
import { type ReactNode, useRef } from "react";
import { Button } from "../parts/button.tsx";
import { Scroller } from "../parts/page.tsx";
import { LogLine } from "./log-line.tsx";
import type { Log } from "./use-log.ts";
import { useLogScroll } from "./use-log-scroll.ts";

interface LogLinesProps {
  label: string;
  log: Log;
  search: string;
  /** The line of the match that is looked at. */
  current: number | undefined;
}

export function LogLines({ label, log: { buffer, isDone }, search, current }: LogLinesProps): ReactNode {
  const scroller = useRef<HTMLElement>(null);
  const { indexes, window, isFollowing, follow, onScroll } = useLogScroll(scroller, buffer.count, current);
  const isNumbered = buffer.start === 0;
  return (
    <div className="relative flex min-h-0 grow flex-col">
      <Scroller
        ref={scroller}
        label={label}
        className="grow font-mono text-xs leading-5 [overflow-anchor:none]"
        style={{ "--gutter": isNumbered ? `${String(buffer.count).length + 2}ch` : "0px" }}
        onScroll={onScroll}
      >
        <div
          className={
            window ? "w-max min-w-full overflow-y-clip whitespace-pre" : "wrap-anywhere whitespace-pre-wrap py-1.5"
          }
          style={{ height: window?.height }}
        >
          <div style={{ translate: window && `0 ${window.top}px` }}>
            {indexes.map((index) => (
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
          <Button small icon={ArrowDownToLine} onClick={follow}>
            {isDone ? "Go to the end" : "Follow"}
          </Button>
        </div>
      )}
    </div>
  );
}
