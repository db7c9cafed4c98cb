import { Maximize2, Minimize2 } from "lucide-react";
import type { ReactNode } from "react";
import { IconButton } from "../parts/button.tsx";
import { usePlace } from "./selection.ts";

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
