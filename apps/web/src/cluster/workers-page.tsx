import { useMutation, useQuery } from "@tanstack/react-query";
import { Link } from "@tanstack/react-router";
import { PowerOff, Server } from "lucide-react";
import type { ReactNode } from "react";
import { useRights } from "../access/session.ts";
import { inForm, live, refreshing, trpc } from "../api/client.ts";
import type { Worker } from "../api/types.ts";
import { Dialog, DialogButton } from "../parts/dialog.tsx";
import { Command, Empty, Pending } from "../parts/empty.tsx";
import { Page } from "../parts/page.tsx";
import { Meter, type Status, StatusBadge, StatusIcon } from "../parts/status.tsx";
import { Age, Duration } from "../parts/time.tsx";

const MAX_GONE = 20;

function standingOf({ status, draining, fault }: Worker): { status: Status; label: string } {
  if (status !== "live")
    return status === "lost" ? { status, label: "Lost" } : { status: "cancelled", label: "Stopped" };
  if (draining) return { status: "paused", label: "Draining" };
  return fault ? { status: "partially_succeeded", label: "Not ready" } : { status: "succeeded", label: "Ready" };
}

function DrainDialog({ worker: { id, name }, onClose }: { worker: Worker; onClose(): void }): ReactNode {
  const drain = useMutation(trpc.workers.drain.mutationOptions({ ...inForm, ...refreshing }));
  return (
    <Dialog
      title={`Drain ${name}?`}
      verb="Drain"
      isDangerous
      request={drain}
      onClose={onClose}
      onSubmit={() => drain.mutate({ id }, { onSuccess: onClose })}
    >
      <p>It takes no new work and finishes what it has. To bring it back, restart its process.</p>
    </Dialog>
  );
}

function WorkerCard({ worker }: { worker: Worker }): ReactNode {
  const { name, host, pid, labels, slots, running, status, fault } = worker;
  const { mayRun } = useRights();
  return (
    <li className="card shrink-0">
      <div className="flex flex-wrap items-center gap-x-5 gap-y-2 px-3 py-2.5">
        <div className="min-w-0 grow basis-64">
          <div className="flex flex-wrap items-center gap-2">
            <h2 className="wrap-anywhere font-semibold">{name}</h2>
            <StatusBadge {...standingOf(worker)} />
            {Object.entries(labels).map(([label, value]) => (
              <span key={label} className="tag">{`${label}=${value}`}</span>
            ))}
          </div>
          <p className="mt-0.5 text-soft text-xs">
            {host}, process {pid}
            {worker.solo && ", for one command only"} · last heartbeat <Age time={worker.heartbeatAt} />
          </p>
          {fault && <p className="text-warn text-xs">{fault}</p>}
        </div>
        {status === "live" && <Meter used={running.length} of={slots} noun="slots" />}
        {mayRun && status === "live" && !worker.solo && (
          <DialogButton small icon={PowerOff} label="Drain" disabled={worker.draining}>
            {(close) => <DrainDialog worker={worker} onClose={close} />}
          </DialogButton>
        )}
      </div>
      <ul className="grid gap-x-4 border-t p-1.5 empty:hidden md:grid-cols-2 xl:grid-cols-3">
        {running.map(({ runId, flowName, stepId, stepName, startedAt }) => (
          <li key={stepId} className="min-w-0">
            <Link
              to="/runs/$id"
              params={{ id: runId }}
              search={{ step: stepId }}
              className="flex h-8 items-center gap-2 rounded-md px-1.5 hover:bg-sunken"
            >
              <StatusIcon status="running" />
              <span className="truncate">
                <span className="text-soft">{flowName} /</span> {stepName}
              </span>
              <span className="text-soft text-xs">
                <Duration of={{ startedAt, endedAt: null }} />
              </span>
            </Link>
          </li>
        ))}
      </ul>
    </li>
  );
}

export function WorkersPage(): ReactNode {
  const { data: workers, error } = useQuery(trpc.workers.list.queryOptions(undefined, live("workers")));
  const alive = workers?.filter(({ status }) => status === "live") ?? [];
  const gone = workers?.filter(({ status }) => status !== "live").slice(0, MAX_GONE) ?? [];
  return (
    <Page title="Workers">
      {!workers && <Pending error={error} />}
      {workers && alive.length === 0 && (
        <div className="card shrink-0">
          <Empty icon={Server} title="No worker is live, so runs wait">
            <p>
              Start one on any machine that reaches the database and the flows folder:{" "}
              <Command>millrace worker</Command>
            </p>
          </Empty>
        </div>
      )}
      <ul className="flex flex-col gap-3 pb-4">
        {[...alive, ...gone].map((worker) => (
          <WorkerCard key={worker.id} worker={worker} />
        ))}
      </ul>
    </Page>
  );
}
