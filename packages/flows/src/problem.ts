/** A fault in a file, or a warning about how it was read. Lines and columns count from 1. */
export interface Problem {
  severity: "error" | "warning";
  file: string;
  line: number;
  column: number;
  /** Names the field and the cure. */
  message: string;
  /** The line itself. */
  excerpt: string;
}

export function formatProblem({ severity, file, line, column, message, excerpt }: Problem): string {
  const heading = `${file}:${line}:${column}: ${severity}: ${message}`;
  if (excerpt.trim() === "") return heading;
  const gutter = String(line);
  return `${heading}\n  ${gutter} | ${excerpt}\n  ${" ".repeat(gutter.length)} | ${" ".repeat(column - 1)}^`;
}
