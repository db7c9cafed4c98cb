import { UserError } from "@millrace/model";
import { type Reference, referenceAt } from "../references.ts";
import { type Piece, Scope, textOf, type Value } from "../scope.ts";
import { singleQuoted } from "../words.ts";
import { Carriers } from "./carriers.ts";
import { applyEdits, type Choice, chosenValue, type Edit, isPositional, literalEdits } from "./choose.ts";
import { type Position, type Visitor, visitPlaces } from "./places.ts";

/** Past this many words a variable for each would slow the shell down, and a plain word is harmless anywhere. */
const CARRIED_WORDS = 16;

function checkNumber(name: string, value: Value): void {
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
function renderUnquoted(value: Value, splits: boolean, carriers: Carriers): string {
  const render = ({ text, origin }: Piece): string => {
    if (origin !== "runtime") return carriers.carry(text);
    return splits ? splitPiece(text, carriers) : `"${carriers.carry(text)}"`;
  };
  return value.map(render).join("") || carriers.carry("");
}

const HERE_DOC_END = "_MILLRACE_END_";

/** Replaces the references in shell source by expansions of `carriers`, quoted to fit their places. */
export function rewrite(source: string, choice: Choice, carriers: Carriers, start: Position): string {
  const edits: Edit[] = [];

  function isTheirs(reference: Reference, at: Position): boolean {
    return at.ownArguments && isPositional(reference);
  }

  /** Bash runs commands that it finds in a variable used in arithmetic, however the variable got there. */
  function checkVariable(name: string): void {
    const value = choice.scope.get(name)?.value;
    if (value === undefined || textOf(value) === "") return;
    const assigned = new RegExp(String.raw`\b${name}\s*=(?!=)|\b(for|read)\s[\w\s-]*\b${name}\b`).test(source);
    if (!assigned) checkNumber(name, value);
  }

  /** The literal text of a default parameter is source, with holes for whatever else went into it. */
  function pasted(value: Value, at: Position): string {
    const scope = new Scope();
    const pieces = value.map((piece, index) => {
      if (piece.origin === "source") return piece.text;
      scope.set(`_piece_${index}`, [piece], "reference");
      return `\${_piece_${index}}`;
    });
    return rewrite(pieces.join(""), { ...choice, scope }, carriers, at);
  }

  function render(value: Value, { name, start, end }: Reference, at: Position): string {
    const text = textOf(value);
    if (at.place === "number") checkNumber(name, value);
    if (at.place === "number" || at.place === "quoted") return carriers.carry(text);
    // Braces are expanded before variables are, so `{1..${N}}` needs the digits themselves.
    const inRange = source.endsWith("..", start) || (source[start - 1] === "{" && source.startsWith("..", end));
    if (inRange && /^\d+$/.test(text) && /[}.]/.test(source[end] ?? "")) return text;
    const code = at.place === "words" ? /./s : /[$`"'\\~]/;
    if (value.some((piece) => piece.origin === "source" && code.test(piece.text))) return pasted(value, at);
    return renderUnquoted(value, at.place === "words", carriers);
  }

  const visitor: Visitor = {
    expansion(pos, at): boolean {
      const reference = referenceAt(source, pos, choice);
      if (reference === undefined || isTheirs(reference, at)) return false;
      const value = chosenValue(reference, choice);
      if (value) edits.push({ start: pos, end: reference.end, text: render(value, reference, at) });
      else if (at.place === "number" && reference.binding && !/^(length|[#%/])/.test(reference.form?.operator ?? "")) {
        checkVariable(reference.name);
      }
      return value !== undefined;
    },

    arithmeticName: checkVariable,

    singleQuotes({ pos, end }, at): void {
      const opening = source[pos] === "$" ? "$'" : "'";
      const offset = pos + opening.length;
      const text = source.slice(offset, end - 1);
      const found = literalEdits(text, choice, (value, reference) => {
        const alone = reference.end - reference.start === text.length && reference.binding?.reach !== "reference";
        const awks = isPositional(reference) && !reference.braced;
        if ((alone && !choice.fillsAll) || awks || isTheirs(reference, at)) return undefined;
        if (at.place === "number") checkNumber(reference.name, value);
        const carrier = carriers.carry(textOf(value));
        // In `"${X:-'…'}"` the single quotes are ordinary characters.
        return at.place === "quoted" ? carrier : `'"${carrier}"${opening}`;
      });
      for (const edit of found) edits.push({ ...edit, start: edit.start + offset, end: edit.end + offset });
    },

    // Nothing expands in a quoted here-document, so it becomes an unquoted one with its own text escaped.
    quotedHereDoc({ delimiter, body, closing }, at): void {
      const text = source.slice(body.pos, body.end);
      const found = literalEdits(text, choice, (value, reference) =>
        isTheirs(reference, at) ? undefined : carriers.carry(textOf(value)),
      );
      if (found.length === 0 || delimiter === undefined) return;
      edits.push({ start: delimiter.pos, end: delimiter.end, text: HERE_DOC_END });
      edits.push({
        start: body.pos,
        end: body.end,
        text: applyEdits(text, found, (kept) => kept.replace(/[$`\\]/g, "\\$&")),
      });
      if (closing) edits.push({ start: closing.pos, end: closing.end, text: HERE_DOC_END });
    },

    source(word, pieces, inner, at): void {
      // An inner shell may be given another environment, as by sudo or docker, so it gets its values in its source.
      const own = inner ? new Carriers() : carriers;
      for (const { pos, end, value } of pieces) {
        const text = rewrite(value, choice, own, at);
        if (text !== value) edits.push({ start: pos, end, text: singleQuoted(text) });
      }
      const prelude = inner ? own.prelude() : "";
      if (prelude !== "") edits.push({ start: word.pos, end: word.pos, text: `"${carriers.carry(prelude)}"` });
    },

    escapedBackticks({ pos, end }, command, at): void {
      const text = rewrite(command, choice, carriers, at);
      if (text !== command) edits.push({ start: pos, end, text: `$( ${text}\n)` });
    },
  };

  visitPlaces(source, start, visitor);
  return applyEdits(source, edits);
}
