import { Store, useStore } from "../api/store.ts";

/** Text that is not saved yet. It outlasts a visit to another page, and a login that has to be made again. */
export interface Draft {
  flow: string;
  /** This is undefined for a YAML flow, whose file is renamed with the flow. */
  file: string | undefined;
  text: string;
  /** The version of the file when the editing began. */
  version: string;
}

export type DraftAddress = Pick<Draft, "flow" | "file">;

const drafts = new Store<Draft[]>([]);

window.addEventListener("beforeunload", (event) => {
  if (drafts.get().length > 0) event.preventDefault();
});

function isAt({ flow, file }: DraftAddress): (draft: Draft) => boolean {
  return (draft) => draft.flow === flow && draft.file === file;
}

export function draftAt(address: DraftAddress): Draft | undefined {
  return drafts.get().find(isAt(address));
}

export function useDrafts(flow: string): Draft[] {
  return useStore(drafts).filter((draft) => draft.flow === flow);
}

export function setDraft(address: DraftAddress, content: Pick<Draft, "text" | "version"> | undefined): void {
  const others = drafts.get().filter((draft) => !isAt(address)(draft));
  drafts.set(content ? [...others, { ...address, ...content }] : others);
}

/** Moves a renamed flow's drafts. Without `to`, it deletes them. */
export function moveDrafts(from: string, to: string | undefined): void {
  drafts.set(
    drafts.get().flatMap((draft) => (draft.flow !== from ? draft : to === undefined ? [] : { ...draft, flow: to })),
  );
}
