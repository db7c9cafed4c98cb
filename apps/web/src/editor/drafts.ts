import { Store, useStore } from "../api/store.ts";

/** Text that is not saved yet. It outlasts a visit to another page, and a login that has to be made again. */
export interface Draft {
  flow: string;
  /** Left out for a YAML flow, whose file changes its name with the flow. */
  file: string | undefined;
  text: string;
  /** Of the file that it began as. */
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

/** For a flow that was renamed or, without `to`, deleted. */
export function moveDrafts(from: string, to: string | undefined): void {
  drafts.set(
    drafts.get().flatMap((draft) => (draft.flow !== from ? draft : to === undefined ? [] : { ...draft, flow: to })),
  );
}
