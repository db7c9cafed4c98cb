import { useMemo } from "react";
import { type Piece, withoutCodes } from "./ansi.ts";
import type { Log } from "./use-log.ts";

/** Finds the text as it was typed, in any case. */
function patternFor(text: string): RegExp {
  return new RegExp(text.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&"), "gi");
}

/** The lines that hold the text. As the log grows, only what is new is searched. */
export function useMatches(log: Log | undefined, text: string): number[] {
  const buffer = log?.buffer;
  const search = useMemo(
    () => ({ buffer, pattern: patternFor(text), searched: 0, matches: Array.of<number>() }),
    [buffer, text],
  );
  if (!buffer || text === "") return search.matches;
  // The last line may have grown since.
  const from = Math.max(0, search.searched - 1);
  if (search.matches.at(-1) === from) search.matches.pop();
  for (let index = from; index < buffer.count; index += 1)
    if (withoutCodes(buffer.line(index)).search(search.pattern) >= 0) search.matches.push(index);
  search.searched = buffer.count;
  return search.matches;
}

/** Cuts a line's pieces where matches begin and end, also where one spans two colours. */
export function marked(pieces: Piece[], text: string): (Piece & { at: number; isMatch: boolean })[] {
  const line = pieces.map((piece) => piece.text).join("");
  const ends =
    text === ""
      ? []
      : [...line.matchAll(patternFor(text))].flatMap(({ index, 0: match }) => [index, index + match.length]);
  let [at, passed] = [0, 0];
  return pieces.flatMap(({ text: { length }, style }) => {
    const parts = [];
    for (const end = at + length; at < end; ) {
      while ((ends[passed] ?? end) <= at) passed += 1;
      const next = Math.min(ends[passed] ?? end, end);
      parts.push({ at, text: line.slice(at, next), style, isMatch: passed % 2 === 1 });
      at = next;
    }
    return parts;
  });
}
