import { UserError } from "@millrace/model";

// Backticks and `${…}` stay whole, quotes and spaces included, for the evaluation that follows.
const tokens = /\s+|`(?:\\.|[^`\\])*`|\$\{[^{}]*\}|'[^']*'|"(?:\\.|`[^`]*`|[^"\\])*"|\\.|./gs;

function unquoted(token: string): string {
  if (token === "'" || token === '"') throw new UserError(`the command opens a quote (${token}) and never closes it`);
  if (token.startsWith("'")) return token.slice(1, -1);
  if (token.startsWith('"')) return token.slice(1, -1).replace(/\\(["\\])/g, "$1");
  return /^\\[\s"'\\]$/.test(token) ? token.slice(1) : token;
}

/** Splits at white space, with quotes respected and removed. */
export function splitWords(command: string): string[] {
  const words: string[] = [];
  let open = false;
  for (const [token] of command.matchAll(tokens)) {
    const isSpace = /^(\s|\\\n)/.test(token);
    if (!isSpace) words.push((open ? words.pop() : "") + unquoted(token));
    open = !isSpace;
  }
  return words;
}

export function singleQuoted(text: string): string {
  return `'${text.replaceAll("'", String.raw`'\''`)}'`;
}

/** Whether a program speaks the language of `sh`. */
export function isShell(program: string): boolean {
  return /(^|\/)(ba|da|a|k|mk|z)?sh$|^\$(SHELL|\{SHELL\})$/.test(program);
}

/** Where the options that follow a shell's name end, and whether `-c` is among them. */
function afterOptions(words: string[], shellIndex: number): { index: number; takesSource: boolean } {
  let takesSource = false;
  let index = shellIndex + 1;
  for (; /^[-+][\w-]*$/.test(words[index] ?? ""); index++) {
    const option = words[index] ?? "";
    takesSource ||= /^-[a-zA-Z]*c[a-zA-Z]*$/.test(option);
    if (/^[-+][a-zA-Z]*[oO]$/.test(option)) index++;
  }
  return { index, takesSource };
}

/** Which word is the source of an `sh -c`, also behind `sudo`, `env` or `xargs`; -1 if none is. */
export function shellSourceIndex(words: string[]): number {
  for (const [at, word] of words.entries()) {
    const after = isShell(word) ? afterOptions(words, at) : undefined;
    if (after?.takesSource && after.index < words.length) return after.index;
  }
  return -1;
}

/** Whether a file that is added to these words is read by a shell. */
export function endsInShell(words: string[]): boolean {
  return words.some((word, at) => isShell(word) && afterOptions(words, at).index >= words.length);
}
