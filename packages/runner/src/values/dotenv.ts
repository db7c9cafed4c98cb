interface DotenvEntry {
  name: string;
  value: string;
  /** The value was in single quotes, so it holds no references. */
  literal: boolean;
}

export interface Dotenv {
  entries: DotenvEntry[];
  /** Numbers of the lines that are not `NAME=value`. */
  badLines: number[];
}

const line =
  /[ \t]*(?:export[ \t]+)?([A-Za-z_][\w.-]*)[ \t]*(?:=|: )(?:[ \t]*(?:'([^']*)'|"((?:[^"\\]|\\[\s\S])*)")[ \t]*(?:#.*)?|(.*))(?:\n|$)|(.*)\n?/g;
const escapes: Record<string, string> = { n: "\n", r: "\r", t: "\t", '"': '"', "\\": "\\" };

/** Reads `[export] NAME=value` lines. A quoted value may span lines, and a `#` after a space starts a remark. */
export function parseDotenv(text: string): Dotenv {
  const dotenv: Dotenv = { entries: [], badLines: [] };
  for (const match of text.matchAll(line)) {
    const [, name, single, double, plain = "", other = ""] = match;
    if (name === undefined) {
      if (!/^\s*(#|$)/.test(other)) dotenv.badLines.push(text.slice(0, match.index).split("\n").length);
      continue;
    }
    const unescaped = double?.replace(/\\(.)/g, (whole, letter: string) => escapes[letter] ?? whole);
    const value = single ?? unescaped ?? plain.replace(/[ \t]#.*/, "").trim();
    dotenv.entries.push({ name, value, literal: single !== undefined });
  }
  return dotenv;
}
