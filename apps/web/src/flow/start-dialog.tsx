import type { Json } from "@millrace/model";
import { messageOf } from "@millrace/model";
import { useMutation, useQuery } from "@tanstack/react-query";
import { useNavigate } from "@tanstack/react-router";
import { Play } from "lucide-react";
import { type ReactNode, useState } from "react";
import { useRights } from "../access/session.ts";
import { client, inForm, live, trpc } from "../api/client.ts";
import { Dialog, DialogButton } from "../parts/dialog.tsx";
import { Pending } from "../parts/empty.tsx";
import { FieldInputs, type Values } from "../parts/field-inputs.tsx";
import { Checkbox, Labelled, TextInput } from "../parts/form.tsx";

function parseInput(text: string): Json | undefined {
  try {
    return text.trim() === "" ? undefined : JSON.parse(text);
  } catch (error) {
    throw new Error(`the input is not JSON: ${messageOf(error)}`);
  }
}

function StartDialog({ flowKey, onClose }: { flowKey: string; onClose(): void }): ReactNode {
  const navigate = useNavigate();
  const { data: flow, error } = useQuery(trpc.ui.outline.queryOptions({ flow: flowKey }, live("flows")));
  const [values, setValues] = useState<Values>(new Map());
  const [more, setMore] = useState("");
  const [input, setInput] = useState("");
  const [chosenId, setChosenId] = useState("");
  const [isEnqueued, setEnqueued] = useState(false);
  const [noCache, setNoCache] = useState(false);
  const start = useMutation({
    ...inForm,
    mutationFn: () =>
      client.runs.start.mutate({
        flow: flowKey,
        params: { json: Object.fromEntries(values), text: more },
        input: parseInput(input),
        chosenId: chosenId.trim() || undefined,
        noCache,
        mode: isEnqueued ? "enqueue" : "start",
      }),
    onSuccess: ({ id }) => navigate({ to: "/runs/$id", params: { id } }),
  });
  return (
    <Dialog title={`Start ${flowKey}`} verb="Start" request={start} onClose={onClose} onSubmit={start.mutate}>
      {flow ? <FieldInputs fields={flow.params} values={values} onChange={setValues} /> : <Pending error={error} />}
      {flow?.kind === "declared" && flow.params.length === 0 && (
        <p className="text-soft">This flow has no parameters.</p>
      )}
      {flow?.kind === "script" && (
        <Labelled label="Input" note="JSON" hint="Optional. Scripts read it from the run.">
          {(wiring) => (
            <textarea
              rows={4}
              spellCheck={false}
              placeholder="{}"
              className="input font-mono text-xs"
              value={input}
              onChange={({ target }) => setInput(target.value)}
              {...wiring}
            />
          )}
        </Labelled>
      )}
      {flow?.usesCache && (
        <Checkbox label="Run every step, even if the cache has its result" checked={noCache} onChange={setNoCache} />
      )}
      {flow && (
        <details>
          <summary className="w-fit font-medium text-soft hover:text-ink">More options</summary>
          <div className="mt-3 flex flex-col gap-4">
            <TextInput
              label="Other parameters"
              placeholder='NAME=value OTHER="two words"'
              value={more}
              onChange={setMore}
            />
            <TextInput
              label="Run id"
              hint="A name of your own for this run, unique within the flow."
              value={chosenId}
              onChange={setChosenId}
            />
            <Checkbox
              label="Enqueue it, behind the other runs in its queue"
              checked={isEnqueued}
              onChange={setEnqueued}
            />
          </div>
        </details>
      )}
    </Dialog>
  );
}

export function StartButton({ flowKey, iconOnly }: { flowKey: string; iconOnly?: boolean }): ReactNode {
  if (!useRights().mayRun) return null;
  return (
    <DialogButton icon={Play} look="primary" iconOnly={iconOnly} label={iconOnly ? `Start ${flowKey}` : "Start"}>
      {(close) => <StartDialog flowKey={flowKey} onClose={close} />}
    </DialogButton>
  );
}
