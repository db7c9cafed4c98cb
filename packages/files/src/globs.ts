import picomatch from "picomatch";

const rules = { dot: true, nonegate: true, noextglob: true, posix: true, strictBrackets: true };

/** Throws if a pattern is not valid. */
export function globMatcher(patterns: string[]): (path: string) => boolean {
  // Parentheses and bars are common in file names, and picomatch would read them as a regular expression.
  const literal = patterns.map((pattern) => pattern.replace(/(?<!\\)[()|]/g, "\\$&"));
  const matches = picomatch(literal, rules);
  return (path) => matches(path);
}

export function isGlob(pattern: string): boolean {
  try {
    globMatcher([pattern]);
    return true;
  } catch {
    return false;
  }
}
