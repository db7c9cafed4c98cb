import { hasEnded, isSuccess } from "@millrace/model";
import { useMutation } from "@tanstack/react-query";
import { Check, RotateCw, X } from "lucide-react";
import { type ReactNode, useState } from "react";
import { useRights } from "../access/session.ts";
import { inForm, refreshing, trpc } from "../api/client.ts";
import type { Run, Step } from "../api/types.ts";
import { Button } from "../parts/button.tsx";
import { Dialog, DialogButton } from "../parts/dialog.tsx";
import { Checkbox } from "../parts/form.tsx";
import { Notice } from "../parts/notice.tsx";
import { placeOf, usePlace } from "./selection.ts";

/** The nearest step above this one that did not get through. */
function unmetDependency({ steps }: Run, step: Step): Step | undefined {
  const byKey = new Map(steps.filter(({ role }) => role === "step").map((each) => [each.key, each]));
  const above = new Set(step.needs.map((key) => byKey.get(key)));
  for (const other of above) {
    if (other && !isSuccess(other.status) && other.status !== "skipped" && !other.tolerated) return other;
    for (const key of other?.needs ?? []) above.add(byKey.get(key));
  }
  return undefined;
}

function RetryDialog({ run, step, onClose }: { run: Run; step: Step; onClose(): void }): ReactNode {
  const { id } = run;
  const unmet = unmetDependency(run, step);
  const effect =
    run.kind === "script" ? "fail again without running" : "run without it, or be refused if that is an approval";
  const [withBelow, setWithBelow] = useState(true);
  const retry = useMutation(trpc.runs.retryStep.mutationOptions({ ...inForm, ...refreshing }));
  const submit = (): void =>
    retry.mutate({ id, key: step.key, below: withBelow ? "all" : "none" }, { onSuccess: onClose });
  return (
    <Dialog title={`Retry from ${step.key}`} verb="Retry" request={retry} onClose={onClose} onSubmit={submit}>
      <p>The step runs again within this run. Earlier steps keep their results and outputs.</p>
      {unmet && (
        <Notice
          tone="warn"
          text={`Its dependency ${unmet.key} did not succeed, so this step would ${effect}. Retry from ${unmet.key} to run both.`}
        />
      )}
      <Checkbox label="Also run every step that follows it" checked={withBelow} onChange={setWithBelow} />
    </Dialog>
  );
}

const marks = [
  { status: "succeeded", icon: Check, effect: "A retry then passes over it" },
  { status: "failed", icon: X, effect: "A retry then runs it, and what follows it" },
] as const;

export function StepActions({ run, step }: { run: Run; step: Step }): ReactNode {
  const { id, endedAt } = run;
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
        {(close) => <RetryDialog run={run} step={step} onClose={close} />}
      </DialogButton>
    </>
  );
}
