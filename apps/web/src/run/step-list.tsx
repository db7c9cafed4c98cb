import { type ReactNode, useState } from "react";
import type { Run, Step } from "../api/types.ts";
import { SearchBox } from "../parts/filters.tsx";
import { chooseByArrow, LongList } from "../parts/long-list.tsx";
import { labelOf, StatusIcon } from "../parts/status.tsx";
import { Duration } from "../parts/time.tsx";
import { nameOf, placeOf, usePlace } from "./selection.ts";

export function StepList({ run, selected }: { run: Run; selected: Step | undefined }): ReactNode {
  const [, move] = usePlace();
  const [search, setSearch] = useState("");
  const wanted = search.toLowerCase();
  const steps = run.steps.filter((step) => `${nameOf(step)}\n${labelOf(step.status)}`.toLowerCase().includes(wanted));
  const own = run.steps.filter(({ role }) => role === "step");
  const stageOf = (step: Step | undefined): string | null =>
    run.kind === "script" && step?.role === "step" ? step.stageName : null;
  const rows = steps.map((step, index) => ({
    step,
    stage: stageOf(step) === stageOf(steps[index - 1]) ? null : stageOf(step),
  }));

  return (
    <div className="card flex shrink-0 flex-col max-lg:max-h-96 lg:w-64 xl:w-72">
      <div className="card-title h-10.25 justify-between">
        <h2>Steps</h2>
        <span className="font-normal text-soft text-xs tabular-nums">
          {own.filter(({ status }) => status === "succeeded").length.toLocaleString()} of {own.length.toLocaleString()}{" "}
          succeeded
        </span>
      </div>
      {run.steps.length > 12 && (
        <SearchBox
          small
          label="Filter by name or status"
          className="mx-2 mt-2 shrink-0"
          value={search}
          onChange={setSearch}
        />
      )}
      <LongList
        label="Steps"
        className="m-1.5"
        items={rows}
        keyOf={({ step }) => step.id}
        rowHeight={32}
        shownIndex={selected && steps.indexOf(selected)}
      >
        {({ step, stage }) => (
          <>
            {stage !== null && (
              <h3 className="truncate px-2 pt-2 pb-1 font-semibold text-soft text-xs">Stage {stage}</h3>
            )}
            <button
              type="button"
              aria-current={step === selected || undefined}
              tabIndex={step === selected || search !== "" ? 0 : -1}
              onClick={() => move(placeOf(step))}
              onKeyDown={chooseByArrow}
              className={`flex h-8 w-full items-center gap-2 rounded-md px-2 text-left hover:bg-sunken aria-[current]:bg-accent/10 aria-[current]:font-medium ${stageOf(step) === null ? "" : "pl-5"}`}
            >
              <StatusIcon status={step.status} />
              <span
                className={`truncate ${step.role === "step" ? "" : "text-soft"} ${step.retired ? "line-through" : ""}`}
              >
                {nameOf(step)}
              </span>
              {step.cachedFrom && <span className="tag">cached</span>}
              {step.attempts.length > 1 && (
                <span className="tag" title={`${step.attempts.length} attempts`}>
                  ×{step.attempts.length}
                </span>
              )}
              <span className="ml-auto font-normal text-soft text-xs">
                <Duration of={step} />
              </span>
            </button>
          </>
        )}
      </LongList>
    </div>
  );
}
