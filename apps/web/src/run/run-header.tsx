import { useQuery } from "@tanstack/react-query";
import { Link } from "@tanstack/react-router";
import { CornerLeftUp } from "lucide-react";
import type { ReactNode } from "react";
import { trpc } from "../api/client.ts";
import type { Run } from "../api/types.ts";
import { describeWait, shortId } from "../format.ts";
import { Notice } from "../parts/notice.tsx";
import { Crumb, Heading } from "../parts/page.tsx";
import { StatusBadge } from "../parts/status.tsx";
import { Age, Duration } from "../parts/time.tsx";
import { startedBy } from "../runs/runs-table.tsx";
import { AnswerButtons } from "./answer.tsx";

function ParentLink({ id, step }: { id: string; step: string | undefined }): ReactNode {
  const { data: parent } = useQuery(trpc.runs.summary.queryOptions({ id }));
  return (
    <Link to="/runs/$id" params={{ id }} search={{ step }} title="The run that started this one">
      <CornerLeftUp role="img" aria-label="Parent run" className="mr-1.5 inline" />
      {parent && `${parent.flowName} ${shortId(parent)}`}
    </Link>
  );
}

export function RunHeader({ run }: { run: Run }): ReactNode {
  const { parentId, parentStepId, flowKey, flowName } = run;
  return (
    <div className="flex min-w-0 flex-wrap items-center gap-1.5">
      <Crumb>
        {parentId ? (
          <ParentLink id={parentId} step={parentStepId ?? undefined} />
        ) : (
          <Link to="/flows/$flow" params={{ flow: flowKey }}>
            {flowName}
          </Link>
        )}
      </Crumb>
      <Heading>{`${parentId ? flowName : "Run"} ${shortId(run)}`}</Heading>
      <StatusBadge status={run.status} />
      <p className="ml-1 text-soft *:not-empty:after:mx-1.5 *:not-empty:after:content-['·']">
        <Age time={run.startedAt ?? run.createdAt} />
        <Duration of={run} />
        {startedBy(run)}
      </p>
    </div>
  );
}

/** Why the run failed, what it asks, or what it waits for. */
export function RunNotice({ run }: { run: Run }): ReactNode {
  const questions = run.steps.filter(({ question }) => question);
  if (questions.length > 0) {
    return questions.slice(0, 3).map((step) => (
      <Notice key={step.id} tone="ask" text={step.question?.prompt || `Step "${step.key}" waits for approval`}>
        <AnswerButtons runId={run.id} step={step} />
      </Notice>
    ));
  }
  if (run.error) return <Notice tone={run.status === "aborted" ? "warn" : "bad"} text={run.error} />;
  // These reasons last only a moment between steps, and would make the page jump. The step's panel shows them.
  const isPassing =
    run.startedAt !== null && ["no_slot", "opening", "dependency", "children"].includes(run.waiting?.reason ?? "");
  return (
    run.waiting &&
    !isPassing && (
      <Notice tone={run.waiting.reason === "no_worker" ? "warn" : "soft"} text={describeWait(run.waiting)} />
    )
  );
}
