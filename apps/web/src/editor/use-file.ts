import { keepPreviousData, useMutation, useQuery } from "@tanstack/react-query";
import { useEffect, useState } from "react";
import { inForm, live, queryClient, statusOf, trpc } from "../api/client.ts";
import type { FlowFile, Outline } from "../api/types.ts";
import { type DraftAddress, draftAt, setDraft, useDrafts } from "./drafts.ts";

export interface OpenFile {
  stored: FlowFile | undefined;
  /** Why it could not be read, and why it could not be saved. */
  readError: Pick<Error, "message"> | null;
  saveError: Pick<Error, "message"> | null;
  text: string;
  isChanged: boolean;
  isSaving: boolean;
  /** This is true if someone else has saved the file since the editing began. */
  hasConflict: boolean;
  change(text: string): void;
  discard(): void;
  /** Saves over the version that the edits began from, unless another is named. */
  save(version?: string): void;
}

export function useFile(address: DraftAddress): OpenFile {
  const reading = trpc.editor.read.queryOptions(address, live("flows"));
  const { data: stored, error: readError } = useQuery(reading);
  const draft = useDrafts(address.flow).find(({ file }) => file === address.file);
  const saving = useMutation(
    trpc.editor.save.mutationOptions({
      ...inForm,
      async onSuccess(saved) {
        await queryClient.cancelQueries(reading);
        queryClient.setQueryData(reading.queryKey, saved);
        // The user may have typed more during the save.
        const text = draftAt(address)?.text ?? saved.text;
        setDraft(address, text === saved.text ? undefined : { text, version: saved.version });
        void queryClient.invalidateQueries();
      },
      onError: (error) => statusOf(error) === 409 && queryClient.invalidateQueries(reading),
    }),
  );
  const hasConflict = draft !== undefined && draft.version !== stored?.version && !saving.isPending;
  return {
    stored,
    readError,
    hasConflict,
    saveError: hasConflict || !draft ? null : saving.error,
    text: draft?.text ?? stored?.text ?? "",
    isChanged: draft !== undefined,
    isSaving: saving.isPending,
    change(text): void {
      if (!stored) return;
      const isAsStored = text === stored.text && !saving.isPending;
      setDraft(address, isAsStored ? undefined : { text, version: draftAt(address)?.version ?? stored.version });
    },
    discard(): void {
      saving.reset();
      setDraft(address, undefined);
    },
    save(version): void {
      const latest = draftAt(address);
      if (latest && !saving.isPending)
        saving.mutate({ ...address, text: latest.text, version: version ?? latest.version });
    },
  };
}

const PAUSE_IN_TYPING_MS = 250;

/** Asks the API to validate a draft, so that the editor uses the same reader as runs do. */
export function useCheck(address: DraftAddress, draft: string | undefined): Outline | undefined {
  const [text, setText] = useState(draft);
  useEffect(() => {
    const timer = setTimeout(() => setText(draft), PAUSE_IN_TYPING_MS);
    return () => clearTimeout(timer);
  }, [draft]);
  const options = { enabled: text !== undefined, placeholderData: keepPreviousData, gcTime: 0 };
  const { data } = useQuery(trpc.editor.check.queryOptions({ ...address, text: text ?? "" }, options));
  return draft === undefined ? undefined : data;
}
