import { hasEnded } from "@millrace/model";
import { useMutation } from "@tanstack/react-query";
import { Check, RotateCw, X } from "lucide-react";
import { type ReactNode, useState } from "react";
import { useRights } from "../access/session.ts";
import { inForm, refreshing, trpc } from "../api/client.ts";
import type { Run, Step } from "../api/types.ts";
import { Button } from "../parts/button.tsx";
import { Dialog, DialogButton } from "../parts/dialog.tsx";
import { Checkbox } from "../parts/form.tsx";
import { placeOf, usePlace } from "./selection.ts";

function RetryDialog({ id, step, onClose }: { id: string; step: Step; onClose(): void }): ReactNode {
  const [withBelow, setWithBelow] = useState(true);
  const retry = useMutation(trpc.runs.retryStep.mutationOptions({ ...inForm, ...refreshing }));
  const submit = (): void =>
    retry.mutate({ id, key: step.key, below: withBelow ? "all" : "none" }, { onSuccess: onClose });
  return (
    <Dialog title={`Retry from ${step.key}`} verb="Retry" request={retry} onClose={onClose} onSubmit={submit}>
      <p>The step runs again within this run. Earlier steps keep their results and outputs.</p>
      <Checkbox label="Also run every step that follows it" checked={withBelow} onChange={setWithBelow} />
    </Dialog>
  );
}

const marks = [
  { status: "succeeded", icon: Check, effect: "A retry then passes over it" },
  { status: "failed", icon: X, effect: "A retry then runs it, and what follows it" },
] as const;

export function StepActions({ run: { id, endedAt }, step }: { run: Run; step: Step }): ReactNode {
  const [, move] = usePlace();
  const mark = useMutation(trpc.runs.markStep.mutationOptions({ ...refreshing, onMutate: () => move(placeOf(step)) }));
  if (!useRights().mayRun || endedAt === null || step.role !== "step" || !hasEnded(step.status)) return null;
  return (
    <>
      {marks
        .filter(({ status }) => status !== step.status)
        .map(({ status, icon, effect }) => (
          <Button
            key={status}
            small
            look="quiet"
            icon={icon}
            title={effect}
            disabled={mark.isPending}
            onClick={() => mark.mutate({ id, key: step.key, status })}
          >
            Mark as {status}
          </Button>
        ))}
      <DialogButton small icon={RotateCw} label="Retry from here">
        {(close) => <RetryDialog id={id} step={step} onClose={close} />}
      </DialogButton>
    </>
  );
}
