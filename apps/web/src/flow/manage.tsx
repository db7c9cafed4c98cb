import { useMutation } from "@tanstack/react-query";
import { useNavigate } from "@tanstack/react-router";
import { Pencil, Trash2 } from "lucide-react";
import { type ReactNode, useState } from "react";
import { inForm, queryClient, trpc } from "../api/client.ts";
import type { Flow } from "../api/types.ts";
import { moveDrafts } from "../editor/drafts.ts";
import { Dialog, DialogButton } from "../parts/dialog.tsx";
import { TextInput } from "../parts/form.tsx";

interface Props {
  flow: Flow;
  onClose(): void;
}

/** This runs after navigation, so that the old flow is not fetched again. */
function forgetInactive(): void {
  queryClient.removeQueries({ type: "inactive" });
}

function RenameDialog({ flow, onClose }: Props): ReactNode {
  const navigate = useNavigate();
  const [to, setTo] = useState(flow.key);
  const onSuccess = async (key: string): Promise<void> => {
    moveDrafts(flow.key, key);
    onClose();
    forgetInactive();
    await navigate({ to: "/flows/$flow", params: { flow: key }, replace: true });
  };
  const rename = useMutation(trpc.editor.rename.mutationOptions({ ...inForm, onSuccess }));
  return (
    <Dialog
      title={`Rename ${flow.key}`}
      verb="Rename"
      request={rename}
      onClose={onClose}
      onSubmit={() => rename.mutate({ flow: flow.key, to })}
    >
      <TextInput
        label="New name"
        hint="Its history goes with it. Flows and programs that call it by name are not changed."
        required
        value={to}
        onChange={setTo}
      />
    </Dialog>
  );
}

function DeleteDialog({ flow, onClose }: Props): ReactNode {
  const navigate = useNavigate();
  const onSuccess = async (): Promise<void> => {
    moveDrafts(flow.key, undefined);
    forgetInactive();
    await navigate({ to: "/", replace: true });
  };
  const remove = useMutation(trpc.editor.delete.mutationOptions({ ...inForm, onSuccess }));
  return (
    <Dialog
      title={`Delete ${flow.key}?`}
      verb="Delete"
      isDangerous
      request={remove}
      onClose={onClose}
      onSubmit={() => remove.mutate({ flow: flow.key })}
    >
      <p>
        This removes {flow.kind === "script" ? "the flow's folder and everything in it" : "the flow's file"}, and cannot
        be undone. Its past runs stay.
      </p>
    </Dialog>
  );
}

export function ManageButtons({ flow }: { flow: Flow }): ReactNode {
  return (
    <>
      <DialogButton icon={Pencil} look="quiet" label="Rename">
        {(close) => <RenameDialog flow={flow} onClose={close} />}
      </DialogButton>
      <DialogButton icon={Trash2} look="quiet" label="Delete">
        {(close) => <DeleteDialog flow={flow} onClose={close} />}
      </DialogButton>
    </>
  );
}
