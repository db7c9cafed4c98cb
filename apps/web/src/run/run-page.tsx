import { useQuery } from "@tanstack/react-query";
import { Link, useParams } from "@tanstack/react-router";
import { lazy, type ReactNode, Suspense } from "react";
import { live, trpc } from "../api/client.ts";
import type { Run, Step } from "../api/types.ts";
import { shortId } from "../format.ts";
import { blocksOfRun } from "../graph/blocks.ts";
import { Graph } from "../graph/graph.tsx";
import { Loading, Pending } from "../parts/empty.tsx";
import { Notice } from "../parts/notice.tsx";
import { Page } from "../parts/page.tsx";
import { labelOf } from "../parts/status.tsx";
import { RunActions } from "./run-actions.tsx";
import { RunDetails } from "./run-details.tsx";
import { RunEvents } from "./run-events.tsx";
import { RunHeader, RunNotice } from "./run-header.tsx";
import { type Place, placeOf, selectedStep, usePlace } from "./selection.ts";
import { StepList } from "./step-list.tsx";
import { StepPanel } from "./step-panel.tsx";
import { EnlargeButton, PlaceTab } from "./tabs.tsx";
import { Timeline } from "./timeline.tsx";

const views = { graph: "Graph", timeline: "Timeline", details: "Details", files: "Files", events: "Events" };

const RunFiles = lazy(async () => ({ default: (await import("../files/run-files.tsx")).RunFiles }));

/** A preview needs the room of both panels, which the next view gives back. */
function placeOfView(name: string, current: string): Place {
  if (name === "files") return { view: name, large: "run" };
  return current === "files" ? { view: name, large: undefined } : { view: name };
}

function Views({ run, step }: { run: Run; step: Step | undefined }): ReactNode {
  const [place, move] = usePlace();
  const view = Object.keys(views).find((name) => name === place.view) ?? "graph";
  const select = (id: string): void => {
    const chosen = run.steps.find((each) => each.id === id);
    if (chosen) move(placeOf(chosen));
  };
  return (
    <div
      className={`card flex shrink-0 flex-col ${view === "files" ? "h-160" : "h-72"} ${place.large === "run" ? "lg:h-full" : "lg:h-[42%]"} ${place.large === "step" ? "lg:hidden" : ""}`}
    >
      <nav aria-label="Views of the run" className="flex shrink-0 overflow-x-auto border-b px-1.5">
        {Object.entries(views).map(([name, label]) => (
          <PlaceTab key={name} to={placeOfView(name, view)} isCurrent={name === view}>
            {label}
          </PlaceTab>
        ))}
        <EnlargeButton panel="run" />
      </nav>
      {view === "graph" && <Graph blocks={blocksOfRun(run)} selected={step?.id} onSelect={select} />}
      {view === "timeline" && <Timeline run={run} selected={step} />}
      {view === "details" && <RunDetails run={run} />}
      {view === "files" && (
        <Suspense fallback={<Loading />}>
          <RunFiles run={run} />
        </Suspense>
      )}
      {view === "events" && <RunEvents runId={run.id} />}
    </div>
  );
}

export function RunPage(): ReactNode {
  const { id } = useParams({ from: "/runs/$id" });
  const [place] = usePlace();
  const topics = /^[\w-]{1,64}$/.test(id) ? live(`run:${id}`) : {};
  const { data: run, error } = useQuery(trpc.runs.get.queryOptions({ id }, { ...topics, structuralSharing: false }));
  if (!run) {
    return (
      <Page title="Run">
        <Pending error={error}>
          <Link to="/runs" className="link">
            Go to the runs
          </Link>
        </Pending>
      </Page>
    );
  }
  const step = selectedStep(run, place.step);
  return (
    <Page
      wide
      title={`${labelOf(run.status)}: ${run.flowName} ${shortId(run)}`}
      header={<RunHeader run={run} />}
      actions={<RunActions run={run} />}
    >
      <RunNotice run={run} />
      {run.warnings.map((warning) => (
        <Notice key={warning} tone="warn" text={warning} />
      ))}
      <div className="flex min-h-0 grow gap-3 max-lg:flex-col-reverse max-lg:justify-end">
        <StepList run={run} selected={step} />
        <div className="flex min-w-0 grow gap-3 max-lg:flex-col-reverse max-lg:justify-end lg:flex-col">
          <Views run={run} step={step} />
          {step && <StepPanel key={step.id} run={run} step={step} />}
        </div>
      </div>
    </Page>
  );
}
