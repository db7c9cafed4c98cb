import { useVirtualizer } from "@tanstack/react-virtual";
import { type KeyboardEvent, type ReactNode, useEffect, useRef } from "react";
import { Scroller } from "./page.tsx";

interface LongListProps<Item> {
  label: string;
  items: Item[];
  keyOf(item: Item): string;
  /** This is an estimate; rows are measured once they are drawn. */
  rowHeight: number;
  /** A row to keep in sight. */
  shownIndex?: number;
  className?: string;
  children(item: Item): ReactNode;
}

/** On a row's button, it lets the arrow keys go from row to row. */
export function chooseByArrow(event: KeyboardEvent<HTMLElement>): void {
  const row = event.currentTarget.closest("li");
  const neighbour =
    event.key === "ArrowDown" ? row?.nextElementSibling : event.key === "ArrowUp" ? row?.previousElementSibling : null;
  const button = neighbour?.querySelector("button");
  if (!button) return;
  event.preventDefault();
  button.focus();
  button.click();
}

/** Draws only the rows that are in sight. */
export function LongList<Item>(props: LongListProps<Item>): ReactNode {
  const { label, items, keyOf, rowHeight, shownIndex = -1, className, children } = props;
  const scroller = useRef<HTMLElement>(null);
  const rows = useVirtualizer({
    count: items.length,
    getScrollElement: () => scroller.current,
    estimateSize: () => rowHeight,
    overscan: 8,
    useFlushSync: false,
  });
  useEffect(() => {
    // The list must not scroll while the user's pointer is over it.
    if (shownIndex >= 0 && !scroller.current?.matches(":hover")) rows.scrollToIndex(shownIndex);
  }, [rows, shownIndex]);

  return (
    <Scroller ref={scroller} label={label} className={className}>
      <ul className="relative" style={{ height: rows.getTotalSize() }}>
        {rows.getVirtualItems().map(({ index, start }) => {
          const item = items[index];
          return (
            item && (
              <li
                key={keyOf(item)}
                ref={rows.measureElement}
                data-index={index}
                className="absolute w-full"
                style={{ top: start }}
              >
                {children(item)}
              </li>
            )
          );
        })}
      </ul>
    </Scroller>
  );
}
