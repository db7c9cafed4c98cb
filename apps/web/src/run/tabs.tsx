import { Link } from "@tanstack/react-router";
import { Maximize2, Minimize2 } from "lucide-react";
import type { ReactNode } from "react";
import { IconButton } from "../parts/button.tsx";
import { type Place, usePlace } from "./selection.ts";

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

/** Gives one of the run's two panels the room of both. */
export function EnlargeButton({ panel }: { panel: "run" | "step" }): ReactNode {
  const [{ large }, move] = usePlace();
  const isLarge = large === panel;
  return (
    <span className="ml-auto self-center max-lg:hidden">
      <IconButton
        icon={isLarge ? Minimize2 : Maximize2}
        label={isLarge ? "Show both panels" : "Enlarge"}
        onClick={() => move({ large: isLarge ? undefined : panel })}
      />
    </span>
  );
}
