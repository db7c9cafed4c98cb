import { useMutation, useQuery } from "@tanstack/react-query";
import { useNavigate } from "@tanstack/react-router";
import { Plus } from "lucide-react";
import { type ReactNode, useState } from "react";
import { inForm, trpc } from "../api/client.ts";
import type { Flow } from "../api/types.ts";
import { Dialog, DialogButton } from "../parts/dialog.tsx";
import { TextInput } from "../parts/form.tsx";
import { Notice } from "../parts/notice.tsx";

const kinds = [
  { kind: "declared", name: "YAML flow", about: "One file that lists the steps and what each waits for." },
  { kind: "script", name: "Script flow", about: "A folder whose flow.sh decides the steps as the run goes." },
] as const;

function NewFlowDialog({ onClose }: { onClose(): void }): ReactNode {
  const navigate = useNavigate();
  const [name, setName] = useState("");
  const [chosen, setChosen] = useState<Flow["kind"]>("declared");
  const { data: readOnly } = useQuery(trpc.editor.readOnly.queryOptions());
  const create = useMutation(
    trpc.editor.create.mutationOptions({
      ...inForm,
      onSuccess: (flow) => navigate({ to: "/flows/$flow/edit", params: { flow } }),
    }),
  );
  return (
    <Dialog
      title="New flow"
      verb="Create"
      request={create}
      onClose={onClose}
      onSubmit={() => create.mutate({ flow: name, kind: chosen })}
    >
      {readOnly && <Notice tone="warn" text={`No flow can be created here: ${readOnly}.`} />}
      <TextInput label="Name" placeholder="nightly-report" required value={name} onChange={setName} />
      <fieldset aria-label="Kind" className="grid gap-2">
        {kinds.map(({ kind, name, about }) => (
          <label
            key={kind}
            className="flex cursor-pointer items-start gap-2.5 rounded-lg border p-3 has-checked:border-accent has-checked:bg-accent/5"
          >
            <input
              type="radio"
              name="kind"
              className="mt-1"
              checked={kind === chosen}
              onChange={() => setChosen(kind)}
            />
            <span>
              <span className="block font-medium">{name}</span>
              <span className="text-soft text-xs">{about}</span>
            </span>
          </label>
        ))}
      </fieldset>
    </Dialog>
  );
}

export function NewFlowButton(): ReactNode {
  return (
    <DialogButton icon={Plus} look="primary" label="New flow">
      {(close) => <NewFlowDialog onClose={close} />}
    </DialogButton>
  );
}
