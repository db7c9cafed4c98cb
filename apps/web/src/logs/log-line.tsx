import { memo, type ReactNode } from "react";
import { piecesOf } from "./ansi.ts";
import { marked } from "./search.ts";

interface LogLineProps {
  line: string;
  /** Unknown while only the log's tail is there. */
  number: number | undefined;
  search: string;
  isCurrent: boolean;
}

export const LogLine = memo(
  ({ line, number, search, isCurrent }: LogLineProps): ReactNode => (
    <div
      data-number={number}
      aria-current={isCurrent || undefined}
      className="flex min-h-5 pr-3 before:mr-3 before:w-(--gutter) before:shrink-0 before:text-right before:text-soft/70 before:content-[attr(data-number)] hover:bg-sunken aria-[current]:bg-accent/10"
    >
      <span className="min-w-0">
        {marked(piecesOf(line), search).map(({ at, text, style, isMatch }) =>
          isMatch ? (
            <mark key={at} className="rounded-xs bg-found text-ink">
              {text}
            </mark>
          ) : (
            <span key={at} style={style}>
              {text}
            </span>
          ),
        )}
      </span>
    </div>
  ),
);
