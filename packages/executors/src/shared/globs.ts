import { UserError } from "@millrace/model";
import picomatch from "picomatch";
import { parsed } from "./settings.ts";

const rules = { dot: true, nonegate: true, noextglob: true, posix: true, strictBrackets: true };

export function globMatcher(patterns: string[]): (path: string) => boolean {
  // Parentheses and bars are common in file names, and picomatch would read them as a regular expression.
  const literal = patterns.map((pattern) => pattern.replace(/(?<!\\)[()|]/g, "\\$&"));
  const matches = picomatch(literal, rules);
  return (path) => matches(path);
}

export const glob = parsed((pattern) => {
  try {
    globMatcher([pattern]);
    return pattern;
  } catch {
    throw new UserError(`is not a valid pattern: "${pattern}"`);
  }
});
