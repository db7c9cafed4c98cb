import { useMutation } from "@tanstack/react-query";
import { useNavigate } from "@tanstack/react-router";
import { Pause, Play, Repeat, RotateCw, Square } from "lucide-react";
import { type ReactNode, useState } from "react";
import { useRights } from "../access/session.ts";
import { inForm, refreshing, trpc } from "../api/client.ts";
import type { Run } from "../api/types.ts";
import { Button } from "../parts/button.tsx";
import { Dialog, DialogButton } from "../parts/dialog.tsx";
import { Checkbox } from "../parts/form.tsx";

function StopDialog({ id, onClose }: { id: string; onClose(): void }): ReactNode {
  const [force, setForce] = useState(false);
  const stop = useMutation(trpc.runs.stop.mutationOptions({ ...inForm, ...refreshing }));
  return (
    <Dialog
      title="Stop this run?"
      verb="Stop"
      isDangerous
      request={stop}
      onClose={onClose}
      onSubmit={() => stop.mutate({ id, force }, { onSuccess: onClose })}
    >
      <p>Its running steps are asked to stop, and the rest do not start. You can retry it later.</p>
      <Checkbox label="Kill the steps at once, with no time to clean up" checked={force} onChange={setForce} />
    </Dialog>
  );
}

function AgainDialog({ run, onClose }: { run: Run; onClose(): void }): ReactNode {
  const navigate = useNavigate();
  const again = useMutation(
    trpc.runs.startAgain.mutationOptions({
      ...inForm,
      onSuccess: ({ id }) => navigate({ to: "/runs/$id", params: { id } }),
    }),
  );
  return (
    <Dialog
      title="Start a new run like this one?"
      verb="Start"
      request={again}
      onClose={onClose}
      onSubmit={() => again.mutate({ id: run.id })}
    >
      <p>
        Every step runs again, with the same{" "}
        {run.kind === "script" ? "input" : "parameters, and with the flow's file as it was for this run"}.
      </p>
    </Dialog>
  );
}

function ActiveActions({ run: { id, status } }: { run: Run }): ReactNode {
  const pause = useMutation(trpc.runs.pause.mutationOptions(refreshing));
  const resume = useMutation(trpc.runs.resume.mutationOptions(refreshing));
  return (
    <>
      {status === "paused" && (
        <Button icon={Play} look="primary" disabled={resume.isPending} onClick={() => resume.mutate({ id })}>
          Resume
        </Button>
      )}
      {(status === "running" || status === "queued") && (
        <Button
          icon={Pause}
          title="Running steps finish, and no more start"
          disabled={pause.isPending}
          onClick={() => pause.mutate({ id })}
        >
          Pause
        </Button>
      )}
      <DialogButton icon={Square} label="Stop">
        {(close) => <StopDialog id={id} onClose={close} />}
      </DialogButton>
    </>
  );
}

function EndedActions({ run }: { run: Run }): ReactNode {
  const retry = useMutation(trpc.runs.retry.mutationOptions(refreshing));
  return (
    <>
      {run.parentId === null && (
        <DialogButton icon={Repeat} label="Run again">
          {(close) => <AgainDialog run={run} onClose={close} />}
        </DialogButton>
      )}
      {run.status !== "succeeded" && (
        <Button
          icon={RotateCw}
          look="primary"
          title="Runs what did not get through, and what follows it"
          disabled={retry.isPending}
          onClick={() => retry.mutate({ id: run.id })}
        >
          Retry
        </Button>
      )}
    </>
  );
}

export function RunActions({ run }: { run: Run }): ReactNode {
  if (!useRights().mayRun) return null;
  return run.endedAt === null ? <ActiveActions run={run} /> : <EndedActions run={run} />;
}
