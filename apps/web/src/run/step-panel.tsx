import { Link } from "@tanstack/react-router";
import { type ReactNode, useEffect, useRef } from "react";
import type { Attempt, Run, Step } from "../api/types.ts";
import { describeWait, sentence } from "../format.ts";
import { labelOf, StatusBadge } from "../parts/status.tsx";
import { AnswerButtons } from "./answer.tsx";
import { nameOf, placeOf, usePlace } from "./selection.ts";
import { StepActions } from "./step-actions.tsx";
import { StepPanes } from "./step-panes.tsx";
import { EnlargeButton } from "./tabs.tsx";

function AttemptSelect({ step, attempt }: { step: Step; attempt: Attempt }): ReactNode {
  const [, move] = usePlace();
  return (
    <select
      aria-label="Attempt"
      className="input h-7 text-xs"
      value={attempt.number}
      onChange={({ target }) => move(placeOf(step, Number(target.value)))}
    >
      {step.attempts.map(({ number, status }) => (
        <option key={number} value={number}>
          Attempt {number}: {labelOf(status).toLowerCase()}
        </option>
      ))}
    </select>
  );
}

function Reason({ step, attempt }: { step: Step; attempt: Attempt | undefined }): ReactNode {
  const isEarlier = attempt !== step.attempts.at(-1);
  const error = isEarlier ? attempt?.error : step.error;
  const text = step.waiting && !isEarlier ? describeWait(step.waiting) : error?.message;
  return (
    <p
      className={`wrap-anywhere line-clamp-3 min-w-0 grow basis-40 text-xs max-sm:empty:hidden ${error ? "text-bad" : "text-soft"}`}
    >
      {text && sentence(text)}
      {!text && attempt?.cachedFrom && (
        <>
          Cached from{" "}
          <Link to="/runs/$id" params={{ id: attempt.cachedFrom }} className="link">
            an earlier run
          </Link>
        </>
      )}
    </p>
  );
}

export function StepPanel({ run, step }: { run: Run; step: Step }): ReactNode {
  const [place] = usePlace();
  const attempt = step.attempts.find(({ number }) => String(number) === place.attempt) ?? step.attempts.at(-1);
  const isAskedAbove = run.steps.filter(({ question }) => question).indexOf(step) < 3;
  const panel = useRef<HTMLElement>(null);
  // On a phone the list of steps is a screen further down.
  useEffect(() => void (place.step && panel.current?.scrollIntoView({ block: "nearest" })), [place.step]);
  return (
    <section
      ref={panel}
      aria-label={`Step ${nameOf(step)}`}
      className={`card flex min-h-0 flex-col max-lg:h-112 lg:grow lg:basis-0 ${place.large === "run" ? "lg:hidden" : ""}`}
    >
      <div className="flex shrink-0 flex-wrap items-center gap-x-2 gap-y-1 py-2 pr-1.5 pl-3">
        <h2 className="truncate font-semibold">{nameOf(step)}</h2>
        <StatusBadge status={step.status} />
        {attempt && step.attempts.length > 1 && <AttemptSelect step={step} attempt={attempt} />}
        <Reason step={step} attempt={attempt} />
        <div className="flex flex-wrap items-center gap-1 sm:ml-auto">
          {step.question && !isAskedAbove && <AnswerButtons runId={run.id} step={step} />}
          <StepActions run={run} step={step} />
          <EnlargeButton panel="step" />
        </div>
      </div>
      <StepPanes key={attempt?.id} run={run} step={step} attempt={attempt} />
    </section>
  );
}
