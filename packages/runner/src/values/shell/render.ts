import { UserError } from "@millrace/model";
import type { Piece, Value } from "../value.ts";
import type { Carriers } from "./carriers.ts";

/** Past this many words a variable for each would slow the shell down, and a plain word is harmless anywhere. */
const CARRIED_WORDS = 16;

export function checkNumber(name: string, value: Value): void {
  if (value.every(({ text, origin }) => origin !== "runtime" || /^\s*[+-]?\d+(\.\d+)?\s*$/.test(text))) return;
  throw new UserError(
    `${name} stands in arithmetic, so its value must be a number, and it is not; ` +
      "to let the shell evaluate it all the same, set pasteValues: true",
  );
}

function splitPiece(text: string, carriers: Carriers): string {
  // An empty expansion gives no word, yet keeps a neighbour such as `#` or `2>` from gaining a meaning.
  const words = text.split(/[ \t\n]+/).map((word, index) => {
    if (word === "") return carriers.carry("");
    return index >= CARRIED_WORDS && /^[\w.,:/@%+=-]+$/.test(word) ? `'${word}'` : `"${carriers.carry(word)}"`;
  });
  return words.join(" ");
}

/** Source for a value outside quotes. Written text may glob; run-time text only splits, and only if the place `splits`. */
export function renderUnquoted(value: Value, splits: boolean, carriers: Carriers): string {
  const render = ({ text, origin }: Piece): string => {
    if (origin !== "runtime") return carriers.carry(text);
    return splits ? splitPiece(text, carriers) : `"${carriers.carry(text)}"`;
  };
  return value.map(render).join("") || carriers.carry("");
}
