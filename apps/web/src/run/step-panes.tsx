import { formatBytes, type Stream, streams } from "@millrace/model";
import type { ReactNode } from "react";
import { restUrl } from "../api/address.ts";
import type { Attempt, Run, Step } from "../api/types.ts";
import { shortId } from "../format.ts";
import { LogView } from "../logs/log-view.tsx";
import { useLog } from "../logs/use-log.ts";
import { ChildRuns } from "./child-runs.tsx";
import { nameOf, placeOf, usePlace } from "./selection.ts";
import { StepDetails } from "./step-details.tsx";
import { PlaceTab } from "./tabs.tsx";

/** Picks the stream to show first: the one that explains a failure, or else one that has output. */
function streamOfInterest({ status }: Attempt, sizes: Record<Stream, number>): Stream {
  return sizes.stderr > 0 && (status === "failed" || sizes.stdout === 0) ? "stderr" : "stdout";
}

/** An attempt's logs, and the step's child runs and details. */
export function StepPanes({ run, step, attempt }: { run: Run; step: Step; attempt: Attempt | undefined }): ReactNode {
  const [place] = usePlace();
  const sizes = {
    stdout: useLog(attempt?.id, "stdout").data?.size ?? 0,
    stderr: useLog(attempt?.id, "stderr").data?.size ?? 0,
  };
  const children = run.children.filter(({ parentStepId }) => parentStepId === step.id);
  const panes = [
    ...(children.length > 0 ? [{ name: "children", label: "Child runs", note: String(children.length) }] : []),
    ...(attempt
      ? streams.map((name) => ({ name, label: name, note: sizes[name] > 0 ? formatBytes(sizes[name]) : "" }))
      : []),
    { name: "details", label: "Details", note: "" },
  ];
  const usual = children.length > 0 ? "children" : attempt ? streamOfInterest(attempt, sizes) : "details";
  const pane = panes.find(({ name }) => name === place.pane)?.name ?? usual;
  const stream = streams.find((name) => name === pane);

  const tabs = (
    <nav aria-label="Views of the step" className="flex overflow-x-auto">
      {panes.map(({ name, label, note }) => (
        <PlaceTab key={name} to={{ ...placeOf(step), attempt: place.attempt, pane: name }} isCurrent={name === pane}>
          {label} <span className="font-normal text-soft text-xs tabular-nums empty:hidden">{note || null}</span>
        </PlaceTab>
      ))}
    </nav>
  );
  if (attempt && stream) {
    const download = {
      url: restUrl("runs", run.id, "steps", step.id, "attempts", attempt.number, stream),
      name: `${run.flowName}-${shortId(run)}-${nameOf(step)}-${attempt.number}.${stream}.log`,
    };
    return (
      <LogView attemptId={attempt.id} stream={stream} download={download}>
        {tabs}
      </LogView>
    );
  }
  return (
    <>
      <div className="shrink-0 border-b px-1.5">{tabs}</div>
      {pane === "children" ? <ChildRuns runs={children} /> : <StepDetails run={run} step={step} attempt={attempt} />}
    </>
  );
}
