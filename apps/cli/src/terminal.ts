import { stripVTControlCharacters, styleText } from "node:util";
import { type AttemptStatus, messageOf, type RunStatus, type StepStatus } from "@millrace/model";
import type { Log } from "@millrace/telemetry";

type Colour = "green" | "red" | "yellow" | "cyan" | "dim" | "bold";
type Status = RunStatus | StepStatus | AttemptStatus;

function isTerminal(stream: NodeJS.WriteStream): boolean {
  return stream.isTTY === true && process.env.TERM !== "dumb";
}

const colours = isTerminal(process.stdout) && isTerminal(process.stderr) && !process.env.NO_COLOR;

export function paint(colour: Colour, text: string): string {
  return colours ? styleText(colour, text) : text;
}

const looks: Partial<Record<Status, [string, Colour]>> = {
  succeeded: ["✓", "green"],
  partially_succeeded: ["✓", "yellow"],
  failed: ["✗", "red"],
  rejected: ["✗", "red"],
  lost: ["✗", "yellow"],
  aborted: ["■", "yellow"],
  running: ["▶", "cyan"],
  waiting: ["…", "cyan"],
  skipped: ["–", "dim"],
};

/** A sign for a terminal, where it goes before the status's word. Nothing when piped. */
export function sign(status: Status): string {
  const [symbol, colour] = looks[status] ?? ["·", "dim"];
  return isTerminal(process.stdout) ? `${paint(colour, symbol)} ` : "";
}

/** Returns Dagu's word for a status. Dagu has one word for every step that has not begun. */
export function statusWord(status: Status): string {
  const word = ["pending", "ready", "unplaced", "cancelled"].includes(status) ? "not_started" : status;
  return paint(looks[status]?.[1] ?? "dim", word);
}

export function duration(ms: number): string {
  if (ms < 1000) return `${Math.max(0, Math.round(ms))} ms`;
  if (ms < 60_000) return `${(ms / 1000).toFixed(1)} s`;
  const minutes = Math.floor(ms / 60_000);
  return minutes < 60
    ? `${minutes} min ${Math.floor(ms / 1000) % 60} s`
    : `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}

export function took({ startedAt, endedAt }: { startedAt: number | null; endedAt: number | null }): string {
  return startedAt === null ? "" : duration((endedAt ?? Date.now()) - startedAt);
}

export function localTime(ms: number): string {
  return new Date(ms - new Date(ms).getTimezoneOffset() * 60_000).toISOString().slice(0, 19).replace("T", " ");
}

/** A name or a message on one line, with nothing in it that a terminal would act on. */
export function oneLine(text: string): string {
  return stripVTControlCharacters(text).replace(/\p{Cc}+/gu, " ");
}

export function warningLine(message: string): string {
  return `${paint("yellow", "warning")}: ${oneLine(message)}`;
}

export function table(rows: string[][]): string {
  const width = (cell: string): number => stripVTControlCharacters(cell).length;
  const widths: number[] = [];
  for (const row of rows)
    for (const [column, cell] of row.entries()) widths[column] = Math.max(widths[column] ?? 0, width(cell));
  const line = (row: string[]): string =>
    row.map((cell, column) => cell + " ".repeat((widths[column] ?? 0) - width(cell))).join("  ");
  return rows.map((row) => line(row).trimEnd()).join("\n");
}

export function heading(...names: string[]): string[] {
  return names.map((name) => paint("dim", name));
}

export function shellWord(word: string): string {
  return /^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}

export function printJson(value: unknown): void {
  console.log(JSON.stringify(value, null, 2));
}

/** Lines that scroll by and, on a terminal, a few below them that are redrawn. */
export class Screen {
  readonly isLive = isTerminal(process.stdout) && isTerminal(process.stderr);
  #drawn = 0;

  #erase(): void {
    if (this.#drawn > 0) process.stderr.write(`\x1b[${this.#drawn}F\x1b[J`);
    this.#drawn = 0;
  }

  /** Resolves when the reader has taken it, so that a slow one holds the writer back. */
  write(stream: "stdout" | "stderr", data: string | Buffer): Promise<unknown> {
    this.#erase();
    return new Promise((done) => process[stream].write(data, done));
  }

  draw(lines: string[]): void {
    if (!this.isLive) return;
    this.#erase();
    // A line that wrapped would not be erased whole.
    const most = (process.stderr.columns || 80) - 1;
    const fit = (line: string): string =>
      stripVTControlCharacters(line).length > most ? stripVTControlCharacters(line).slice(0, most) : line;
    process.stderr.write(lines.map((line) => `${fit(line)}\n`).join(""));
    this.#drawn = lines.length;
  }
}

function printProblem(details: object, message: string): void {
  console.error(`millrace: ${message}${"err" in details ? `: ${messageOf(details.err)}` : ""}`);
}

/** The log of a short command, which says only what went wrong. */
export const plainLog: Log = { debug: () => {}, info: () => {}, warn: printProblem, error: printProblem };
