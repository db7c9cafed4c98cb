import { type Entry, hasSameBytes, isAlike, isSame } from "./entry.ts";

/** One path as it was when two workers last agreed on it, as it is on this disk, and as another has committed it. */
export interface Versions {
  base: Entry | null;
  ours: Entry | null;
  theirs: Entry | null;
}

export type Choice = "ours" | "theirs" | "conflict";

/** Git rewrites its index whenever it looks at a restored repository, even in `git status`. */
function isRefreshOf(base: Entry | null, entry: Entry | null): boolean {
  return (
    base?.kind === "file" && entry?.kind === "file" && base.gitIndex !== undefined && base.gitIndex === entry.gitIndex
  );
}

/** Says whose version stands. It is a conflict if either choice could lose a write. */
export function choose({ base, ours, theirs }: Versions): Choice {
  // A file that has its old bytes and a new time may have been written, and that write was meant to stand.
  const isOursUntouched = ours?.kind === "file" ? isSame(ours, base) : isAlike(ours, base);
  if (isOursUntouched || isRefreshOf(base, ours)) return "theirs";
  if (isRefreshOf(base, theirs)) return "ours";

  // Their commit came first, so ours may follow it, unless theirs has put something in a folder that we removed.
  if (isAlike(theirs, base)) return theirs?.kind === "folder" && ours?.kind !== "folder" ? "conflict" : "ours";
  if (!hasSameBytes(ours, theirs)) return "conflict";

  // Two rewrites that come to the same new bytes may each have added to the old ones.
  if (ours?.kind === "file" && base !== null && !hasSameBytes(ours, base)) return "conflict";
  return isAlike(ours, base) ? "theirs" : "ours";
}

/** In a folder that other workers write to directly, a change on disk may be theirs too, so the later version stands. */
export function chooseInShared(versions: Versions): Choice {
  const { ours, theirs } = versions;
  const choice = choose(versions);
  if (choice !== "conflict") return choice;
  return ours && ours.mtimeMs >= (theirs?.mtimeMs ?? 0) ? "ours" : "theirs";
}
