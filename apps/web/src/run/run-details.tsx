import { useQuery } from "@tanstack/react-query";
import { Link } from "@tanstack/react-router";
import type { ReactNode } from "react";
import { live, trpc } from "../api/client.ts";
import type { Run } from "../api/types.ts";
import { formatMoment } from "../format.ts";
import { Code, Facts, JsonSection, Section, ValuesSection } from "../parts/facts.tsx";
import { Scroller } from "../parts/page.tsx";
import { startedBy } from "../runs/runs-table.tsx";

export function RunDetails({ run }: { run: Run }): ReactNode {
  const { data: collected } = useQuery(trpc.runs.outputs.queryOptions({ id: run.id }, live(`run:${run.id}`)));
  const moment = (time: number | null): string | null => (time === null ? null : formatMoment(time));
  return (
    <Scroller label="Details of the run" className="sections">
      <Section title="Run">
        <Facts
          facts={[
            [
              "Id",
              <code key="id" className="text-xs">
                {run.id}
              </code>,
            ],
            ["Name", run.name],
            ["Description", run.description],
            ["Started by", startedBy(run)],
            ["Queue", run.queue],
            ["Planned for", moment(run.scheduledAt)],
            ["Created", moment(run.createdAt)],
            ["Started", moment(run.startedAt)],
            ["Ended", moment(run.endedAt)],
            [
              "Audit",
              <Link key="audit" to="/audit" search={{ run: run.id }} className="link">
                Who did what to this run
              </Link>,
            ],
          ]}
        />
      </Section>
      {run.params && (
        <Section title="Parameters">
          <Code>{run.params}</Code>
        </Section>
      )}
      <ValuesSection title="Outputs" values={collected?.outputs ?? {}} />
      <JsonSection title="Input" value={run.input} />
      <JsonSection title="Output" value={run.output} />
      <JsonSection title="Metadata" value={run.metadata} />
    </Scroller>
  );
}
