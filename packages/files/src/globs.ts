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

/** Tools make these again when they are missing, and two workers would each write them differently. */
const CACHES = new Set(["__pycache__", ".pytest_cache", ".mypy_cache", ".ruff_cache", ".DS_Store"]);

/** As in `.gitignore`, a pattern with no slash before its end matches a name at any depth. */
export function exclusionMatcher(patterns: string[]): (path: string, name: string) => boolean {
  const anchored = patterns
    .map((pattern) => pattern.replace(/\/+$/, ""))
    .filter(Boolean)
    .map((pattern) => (pattern.includes("/") ? pattern.replace(/^\.?\//, "") : `**/${pattern}`));
  const matches = anchored.length > 0 ? globMatcher(anchored) : () => false;
  // NFS renames a deleted file that is still open.
  return (path, name) =>
    CACHES.has(name) || (name.startsWith(".nfs") && /^\.nfs[\da-f]{16,}$/.test(name)) || matches(path);
}
