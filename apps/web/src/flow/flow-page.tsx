import { Link, Outlet } from "@tanstack/react-router";
import type { ReactNode } from "react";
import { useRights } from "../access/session.ts";
import { statusOf } from "../api/client.ts";
import { Pending } from "../parts/empty.tsx";
import { Crumb, Heading, Page } from "../parts/page.tsx";
import { ManageButtons } from "./manage.tsx";
import { useFlow, useFlowKey, useSchedule } from "./queries.ts";
import { SuspendButton } from "./schedule.tsx";
import { StartButton } from "./start-dialog.tsx";

export function FlowPage(): ReactNode {
  const key = useFlowKey();
  const { data, error } = useFlow();
  const flow = [400, 404].includes(statusOf(error) ?? 0) ? undefined : data;
  const schedule = useSchedule(key);
  const { mayEdit } = useRights();
  const tab = {
    params: { flow: key },
    className: "tab",
    activeProps: { "data-current": true },
    activeOptions: { exact: true, includeSearch: false },
  };

  const header = (
    <div className="flex min-w-0 flex-wrap items-center gap-1.5">
      <Crumb>
        <Link to="/">Flows</Link>
      </Crumb>
      <Heading>{key}</Heading>
      {flow?.tags.map((tag) => (
        <Link key={tag} to="/" search={{ tag }} className="tag hover:text-ink">
          {tag}
        </Link>
      ))}
    </div>
  );
  const actions = flow && (
    <>
      {mayEdit && <ManageButtons flow={flow} />}
      {schedule && <SuspendButton schedule={schedule} />}
      {flow.valid && <StartButton flowKey={key} />}
    </>
  );
  return (
    <Page wide title={key} header={header} actions={actions}>
      {flow ? (
        <>
          <nav aria-label="Views of the flow" className="-mt-2 flex shrink-0 border-b *:-mb-px">
            <Link to="/flows/$flow" {...tab}>
              Overview
            </Link>
            <Link to="/flows/$flow/history" {...tab}>
              History
            </Link>
            <Link to="/flows/$flow/edit" {...tab}>
              {flow.kind === "script" ? "Files" : mayEdit ? "Editor" : "Source"}
            </Link>
          </nav>
          <Outlet key={key} />
        </>
      ) : (
        <Pending error={error}>
          <Link to="/runs" search={{ flow: key }} className="link">
            Look for runs under this name
          </Link>
        </Pending>
      )}
    </Page>
  );
}
