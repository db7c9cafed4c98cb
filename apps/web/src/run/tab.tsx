import { Link } from "@tanstack/react-router";
import type { ReactNode } from "react";
import type { Place } from "./selection.ts";

/** A tab that changes part of the run's address. */
export function PlaceTab({
  to,
  isCurrent,
  children,
}: {
  to: Place;
  isCurrent: boolean;
  children: ReactNode;
}): ReactNode {
  return (
    <Link
      from="/runs/$id"
      search={(old: Place) => ({ ...old, ...to })}
      replace
      className="tab"
      data-current={isCurrent}
      aria-current={isCurrent ? "page" : undefined}
    >
      {children}
    </Link>
  );
}
