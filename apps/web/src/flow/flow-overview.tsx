import { useQuery } from "@tanstack/react-query";
import { Link, useNavigate, useSearch } from "@tanstack/react-router";
import { FileWarning, Play } from "lucide-react";
import type { ReactNode } from "react";
import { live, trpc } from "../api/client.ts";
import type { Outline } from "../api/types.ts";
import { blocksOfFlow, HANDLER } from "../graph/blocks.ts";
import { Graph } from "../graph/graph.tsx";
import { Command, Empty, Pending } from "../parts/empty.tsx";
import { Code, Facts, Section, ValuesSection } from "../parts/facts.tsx";
import { Scroller } from "../parts/page.tsx";
import { RunsTable } from "../runs/runs-table.tsx";
import { keyOfProblem, ProblemText } from "./problems.tsx";
import { useFlow, useSchedule } from "./queries.ts";
import { ScheduleSection } from "./schedule.tsx";

function About({ flow, stepId }: { flow: Outline; stepId: string | undefined }): ReactNode {
  const schedule = useSchedule(flow.key);
  const step =
    flow.steps.find(({ name }) => name === stepId) ?? flow.handlers.find(({ name }) => HANDLER + name === stepId);
  return (
    <Scroller label="About the flow" className="card flex flex-col gap-5 p-4 lg:row-span-2">
      {step && (
        <Section title={`Step ${step.name}`}>
          {step.description && <p className="mb-2">{step.description}</p>}
          {step.code && <Code>{step.code}</Code>}
        </Section>
      )}
      <Section title={flow.title ?? "About"}>
        {flow.description && <p className="wrap-anywhere mb-3 whitespace-pre-line">{flow.description}</p>}
        <Facts
          facts={[
            ["Kind", flow.kind === "script" ? "Script flow" : "YAML flow"],
            ["Name", flow.name !== flow.key && flow.name],
            ["Group", flow.group],
            ["Queue", flow.queue],
            ["Path", flow.path],
          ]}
        />
      </Section>
      {schedule && <ScheduleSection schedule={schedule} />}
      <ValuesSection
        title="Parameters"
        values={Object.fromEntries(
          flow.params.map((field) => [field.name, field.default ?? (field.required ? "(required)" : "")]),
        )}
      />
      {flow.problems.length > 0 && (
        <Section title="Problems">
          {flow.problems.map((problem) => (
            <ProblemText key={keyOfProblem(problem)} problem={problem} />
          ))}
        </Section>
      )}
    </Scroller>
  );
}

function LastRuns({ flowKey }: { flowKey: string }): ReactNode {
  const { data, error } = useQuery(trpc.runs.list.queryOptions({ flow: flowKey, limit: 10 }, live("runs")));
  return (
    <div className="card flex min-h-0 flex-col">
      <div className="card-title justify-between">
        <h2>Last runs</h2>
        <Link to="/runs" search={{ flow: flowKey }} className="link font-normal text-xs">
          All runs{data && ` (${data.total.toLocaleString()})`}
        </Link>
      </div>
      {!data && <Pending error={error} />}
      {data?.total === 0 && (
        <Empty icon={Play} title="It has not run yet">
          <p>
            Press Start, or run <Command>{`millrace start ${/^[\w.-]+$/.test(flowKey) ? flowKey : "NAME"}`}</Command>
          </p>
        </Empty>
      )}
      {data && data.total > 0 && <RunsTable runs={data.runs} ofOneFlow />}
    </div>
  );
}

export function FlowOverview(): ReactNode {
  const { data: flow } = useFlow();
  const { step } = useSearch({ from: "/flows/$flow/" });
  const navigate = useNavigate({ from: "/flows/$flow/" });
  if (!flow) return null;
  const select = (id: string): void =>
    void (flow.kind === "script"
      ? navigate({ to: "/flows/$flow/edit", search: { file: id === "flow.sh" ? id : `steps/${id}/step.sh` } })
      : navigate({ search: { step: id === step ? undefined : id }, replace: true }));
  return (
    <div className="grid min-h-0 grow grid-cols-1 gap-3 lg:grid-cols-[minmax(0,1fr)_22rem] lg:grid-rows-2">
      <div className="card flex max-lg:h-72">
        {flow.valid ? (
          <Graph blocks={blocksOfFlow(flow)} selected={step} onSelect={select} />
        ) : (
          <Empty icon={FileWarning} title="This flow cannot run until its file is mended">
            <Link to="/flows/$flow/edit" params={{ flow: flow.key }} className="link">
              Open the file
            </Link>
          </Empty>
        )}
      </div>
      <About flow={flow} stepId={step} />
      <LastRuns flowKey={flow.key} />
    </div>
  );
}
