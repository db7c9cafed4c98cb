import { useQuery } from "@tanstack/react-query";
import type { ReactNode } from "react";
import { trpc } from "../api/client.ts";
import type { Attempt, Run, Step } from "../api/types.ts";
import { counted, formatDuration, formatMoment } from "../format.ts";
import { Code, Facts, JsonSection, Section, ValuesSection } from "../parts/facts.tsx";
import { Scroller } from "../parts/page.tsx";
import { labelOf } from "../parts/status.tsx";
import { Duration } from "../parts/time.tsx";

function AttemptFacts({ attempt }: { attempt: Attempt }): ReactNode {
  return (
    <Section title={`Attempt ${attempt.number}`}>
      <Facts
        facts={[
          ["Status", labelOf(attempt.status)],
          ["Exit code", attempt.exitCode],
          ["Error", attempt.error?.message],
          ["Worker", attempt.workerName],
          ["Waited", formatDuration(attempt.startedAt - attempt.dueAt)],
          ["Started", formatMoment(attempt.startedAt)],
          ["Duration", <Duration key="duration" of={attempt} />],
        ]}
      />
    </Section>
  );
}

export function StepDetails({ run, step, attempt }: { run: Run; step: Step; attempt: Attempt | undefined }): ReactNode {
  const { key, role, needs } = step;
  const isWritten = run.kind === "declared" && (role === "step" || role === "handler");
  const { data: written } = useQuery(
    trpc.ui.step.queryOptions({ id: run.id, key, isHandler: role === "handler" }, { enabled: isWritten }),
  );
  return (
    <Scroller label="Details of the step" className="sections">
      <Section title="Step">
        <Facts
          facts={[
            ["Description", written?.description],
            ["Script", run.kind === "script" && (role === "step" ? `steps/${step.name}/step.sh` : step.name)],
            ["Role", role !== "step" && role],
            ["Stage", run.kind === "script" && step.stageName],
            ["Waits for", needs.length > 20 ? counted(needs.length, "step") : needs.join(", ") || null],
            ["Attempts", step.attempts.length],
          ]}
        />
      </Section>
      {attempt && <AttemptFacts attempt={attempt} />}
      {written?.code && (
        <Section title="Command">
          <Code>{written.code}</Code>
        </Section>
      )}
      <ValuesSection title="Outputs" values={step.outputs} />
      <JsonSection title="Fields" value={step.fields} />
      <JsonSection title="Output" value={step.postedOutput} />
      <JsonSection title="Error" value={step.postedError} />
    </Scroller>
  );
}
