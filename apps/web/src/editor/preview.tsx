import { Workflow } from "lucide-react";
import { type ReactNode, useState } from "react";
import type { Outline } from "../api/types.ts";
import { blocksOfFlow } from "../graph/blocks.ts";
import { Graph } from "../graph/graph.tsx";
import { Empty } from "../parts/empty.tsx";

/** Draws the graph of the text as it is typed. While the text has errors, the last valid graph stays. */
export function Preview({ outline }: { outline: Outline }): ReactNode {
  const [sound, setSound] = useState(outline);
  if (outline.valid && outline !== sound) setSound(outline);
  return (
    <section aria-label="Preview" className="card flex shrink-0 flex-col max-lg:h-96 lg:w-2/5">
      <div className="card-title">
        <h2>Preview</h2>
        {sound.valid && !outline.valid && (
          <span className="font-normal text-soft text-xs">as it was before the errors</span>
        )}
      </div>
      {sound.valid ? (
        <Graph upright blocks={blocksOfFlow(sound)} />
      ) : (
        <Empty icon={Workflow} title="The graph appears once the errors are mended" />
      )}
    </section>
  );
}
