import { lazy, type ReactNode, Suspense } from "react";
import { Loading } from "../parts/empty.tsx";
import type { GraphProps } from "./model.ts";

const Canvas = lazy(() => import("./canvas.tsx"));

/** Fills the room that it is given. Its libraries are loaded on first use. */
export function Graph(props: GraphProps): ReactNode {
  return (
    <div className="relative flex min-h-0 grow">
      <Suspense fallback={<Loading />}>
        <Canvas {...props} />
      </Suspense>
    </div>
  );
}
