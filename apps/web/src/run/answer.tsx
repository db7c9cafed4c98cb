import { useMutation } from "@tanstack/react-query";
import { Ban, Check, Undo2 } from "lucide-react";
import { type ReactNode, useState } from "react";
import { useRights } from "../access/session.ts";
import { inForm, refreshing, trpc } from "../api/client.ts";
import type { Step } from "../api/types.ts";
import { Dialog, DialogButton } from "../parts/dialog.tsx";
import { FieldInputs, type Values } from "../parts/field-inputs.tsx";
import { TextInput } from "../parts/form.tsx";

const icons = { reject: Ban, "push-back": Undo2, approve: Check };
type Decision = keyof typeof icons;

interface Asked {
  runId: string;
  step: Step;
}

function verbFor(decision: Decision, { question }: Step): string {
  if (decision !== "approve") return decision === "reject" ? "Reject" : "Push back";
  return question?.into === "declared" && question.fields.length > 0 ? "Answer" : "Approve";
}

function AnswerDialog({ runId, step, decision, onClose }: Asked & { decision: Decision; onClose(): void }): ReactNode {
  const [values, setValues] = useState<Values>(new Map());
  const [reason, setReason] = useState("");
  const answer = useMutation(trpc.runs.answer.mutationOptions({ ...inForm, ...refreshing }));
  const { key, question } = step;
  const verb = verbFor(decision, step);
  const submit = (): void =>
    answer.mutate(
      { id: runId, key, decision, values: Object.fromEntries(values), reason: reason || undefined },
      { onSuccess: onClose },
    );
  return (
    <Dialog
      title={`${verb} ${key}`}
      verb={verb}
      isDangerous={decision === "reject"}
      request={answer}
      onClose={onClose}
      onSubmit={submit}
    >
      <p className="wrap-anywhere whitespace-pre-wrap empty:hidden">
        {decision === "approve" && question?.prompt}
        {decision === "reject" && "The run ends as rejected."}
        {decision === "push-back" && `The run goes back to "${question?.rewindTo}", and then asks again.`}
      </p>
      {decision === "approve" && <FieldInputs fields={question?.fields ?? []} values={values} onChange={setValues} />}
      <TextInput
        label="Comment"
        hint="Optional. It goes into the run's events and the audit trail."
        value={reason}
        onChange={setReason}
      />
    </Dialog>
  );
}

/** The buttons that answer a step that waits for a person. */
export function AnswerButtons({ runId, step }: Asked): ReactNode {
  if (!useRights().mayRun) return null;
  const decisions: Decision[] =
    step.question?.rewindTo === undefined ? ["reject", "approve"] : ["reject", "push-back", "approve"];
  return (
    <div className="flex gap-2">
      {decisions.map((decision) => (
        <DialogButton
          key={decision}
          small
          icon={icons[decision]}
          look={decision === "approve" ? "primary" : undefined}
          label={verbFor(decision, step)}
        >
          {(close) => <AnswerDialog runId={runId} step={step} decision={decision} onClose={close} />}
        </DialogButton>
      ))}
    </div>
  );
}
