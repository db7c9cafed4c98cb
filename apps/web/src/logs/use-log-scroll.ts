import { type RefObject, useLayoutEffect, useRef, useState } from "react";
import { useSize } from "../parts/use-size.ts";

const LINE_HEIGHT = 20;
/** A log of up to this many lines is drawn whole, with wrapping. A longer one draws only the visible lines. */
const MAX_DRAWN = 1500;
/** Browsers cap an element's height. Past this, a pixel of scrolling stands for more than one. */
const TALLEST = 8_000_000;
const SPARE_LINES = 20;

export interface LogScroll {
  /** The lines to draw. */
  indexes: number[];
  /** If only some lines are drawn, this gives the height of the whole log and their offset in it. */
  window?: { height: number; top: number };
  isFollowing: boolean;
  follow(): void;
  onScroll(): void;
}

/** Shows the line `current`. Without one it follows the end, until someone scrolls up. */
export function useLogScroll(
  scroller: RefObject<HTMLElement | null>,
  count: number,
  current: number | undefined,
): LogScroll {
  const { height: sight } = useSize(scroller);
  // The position is in the log's pixels, since the scroll bar's scale changes as a huge log grows.
  const [chosenOffset, setOffset] = useState(0);
  const [isFollowing, setFollowing] = useState(true);
  const lastTop = useRef(0);

  const isWindowed = count > MAX_DRAWN;
  const lastOffset = count * LINE_HEIGHT - sight;
  const height = Math.min(count * LINE_HEIGHT, TALLEST);
  const scale = isWindowed ? lastOffset / (height - sight) : 1;
  const offset = isFollowing ? lastOffset : Math.min(chosenOffset, lastOffset);
  const first = isWindowed ? Math.max(0, Math.floor(offset / LINE_HEIGHT) - SPARE_LINES) : 0;
  const end = isWindowed ? Math.min(count, first + Math.ceil(sight / LINE_HEIGHT) + 2 * SPARE_LINES) : count;

  useLayoutEffect(() => {
    if (isFollowing) scroller.current?.scrollTo({ top: scroller.current.scrollHeight });
  });
  useLayoutEffect(() => {
    if (!isFollowing) scroller.current?.scrollTo({ top: chosenOffset / scale });
  }, [scale]);
  // Only a new match moves the view. A log that grows must not pull it back.
  useLayoutEffect(() => {
    if (current === undefined) return;
    const drawnAt = scroller.current?.querySelector<HTMLElement>("[aria-current]")?.offsetTop ?? 0;
    const wanted = Math.max(0, (isWindowed ? current * LINE_HEIGHT : drawnAt) - sight / 2);
    setFollowing(false);
    setOffset(wanted);
    scroller.current?.scrollTo({ top: wanted / scale });
  }, [current, sight > 0]);

  const onScroll = (): void => {
    const { scrollTop = 0, scrollHeight = 0, clientHeight = 0 } = scroller.current ?? {};
    // A smaller difference is only the rounding of the position that was set above.
    if (Math.abs(scrollTop - chosenOffset / scale) >= 1) setOffset(scrollTop * scale);
    // Only a move upwards ends following: the end itself moves down while lines arrive.
    const isAtEnd = scrollHeight - scrollTop - clientHeight < 4;
    setFollowing(current === undefined && (isAtEnd || (isFollowing && scrollTop >= lastTop.current)));
    lastTop.current = scrollTop;
  };
  return {
    indexes: Array.from({ length: end - first }, (_, index) => first + index),
    window: isWindowed ? { height, top: offset / scale - offset + first * LINE_HEIGHT } : undefined,
    isFollowing,
    follow: () => setFollowing(true),
    onScroll,
  };
}
