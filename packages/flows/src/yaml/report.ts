import { distance } from "fastest-levenshtein";
import type { Problem } from "../entry.ts";
import type { Place } from "./tree.ts";

/** The version of Dagu that a clue points to. "2" is any 2.x. */
export type Era = "1" | "2" | "2.7";

export interface Clue {
  era: Era;
  place: Place;
  /** What was seen, for a message. */
  what: string;
  /** The other dialect accepts it too, so a weak clue counts only if the file has no firm one. */
  weak?: boolean;
}

const MAX_PER_SEVERITY = 100;
const LONGEST_EXCERPT = 240;

/** Collects all that is found while a file is read, so that one fault does not hide the next. */
export class Report {
  readonly clues: Clue[] = [];
  readonly #problems = new Map<string, Problem>();
  readonly #counts = { error: 0, warning: 0 };
  #searches = 0;

  get hasErrors(): boolean {
    return this.#counts.error > 0;
  }

  /** In the order of the file. */
  get problems(): Problem[] {
    return [...this.#problems.values()].sort(
      (a, b) => a.file.localeCompare(b.file) || a.line - b.line || a.column - b.column,
    );
  }

  /** Returns nothing, so that a reader can give up with `return report.error(…)`. */
  error(place: Place, message: string): undefined {
    this.#add("error", place, message);
  }

  warn(place: Place, message: string): void {
    this.#add("warning", place, message);
  }

  /** The end of a message about an unknown word; empty if no candidate is near. */
  suggest(word: string, candidates: Iterable<string>): string {
    // Searching for each of 10,000 wrong names among 10,000 would take quadratic time.
    if (++this.#searches > MAX_PER_SEVERITY || word.length > LONGEST_EXCERPT) return "";
    let best = { hint: "", edits: Math.max(2, Math.floor(word.length / 3)) + 1 };
    for (const candidate of candidates) {
      const edits = distance(word.toLowerCase(), candidate.toLowerCase());
      if (edits < best.edits && edits < word.length) best = { hint: `; did you mean "${candidate}"?`, edits };
    }
    return best.hint;
  }

  #add(severity: Problem["severity"], place: Place, message: string): void {
    // A fault inside an anchor is met once for each alias.
    const key = `${place.file.path}:${place.offset}:${message.split(";", 1)}`;
    if (this.#problems.has(key)) return;
    const count = ++this.#counts[severity];
    if (count > MAX_PER_SEVERITY + 1) return;
    const shown = count > MAX_PER_SEVERITY ? `further ${severity}s are left out` : message;
    const location = locate(place);
    const cause = severity === "error" ? pastingFault(location.excerpt) : "";
    this.#problems.set(key, { severity, message: shown + cause, ...location });
  }
}

/** Detects characters that were pasted from a web page, which the error's own message would not show. */
function pastingFault(line: string): string {
  if (line.includes("\u00a0")) return "; this line has a no-break space, so replace that with a plain one";
  return line.startsWith("```") ? "; this line is a Markdown fence, so remove it" : "";
}

export function locate({ file, offset }: Place): Omit<Problem, "severity" | "message"> {
  const { text } = file;
  // A fault at the very end belongs to the last line that has anything on it.
  const at = offset >= text.length ? text.trimEnd().length : offset;
  let line = 1;
  let start = 0;
  for (let end = text.indexOf("\n"); end >= 0 && end < at; end = text.indexOf("\n", start)) {
    line += 1;
    start = end + 1;
  }
  const column = at - start + 1;
  const [excerpt = ""] = column > LONGEST_EXCERPT ? [] : text.slice(start, start + LONGEST_EXCERPT).split("\n");
  return { file: file.path, line, column, excerpt };
}

/** Users' text, quoted and cut to a length that fits a message. */
export function quote(text: string): string {
  return JSON.stringify(text.length > 80 ? `${text.slice(0, 80)}…` : text);
}
