import { formatBytes } from "@millrace/model";
import { coloursAfter } from "./ansi.ts";

/** A stretch of a log, as the API gives it. */
export interface Slice {
  position: number;
  bytes: Uint8Array;
}

/** Output that never ends a line is cut into lines of this length, which a browser can still draw. */
const LONGEST_LINE = 4000;

/** A progress bar rewrites its line. Like a terminal, this shows how it was left. */
function lastDrawn(line: string): string {
  const end = line.endsWith("\r") ? line.length - 1 : line.length;
  return line.slice(line.lastIndexOf("\r", end - 1) + 1, end);
}

/** The lines of a log, from some point on. Each begins with the colours that the lines before it left on. */
export class LogBuffer {
  /** Where the first slice began, and where the next one should. */
  start: number | undefined;
  end: number | undefined;
  readonly #lines: string[] = [];
  readonly #decoder = new TextDecoder();
  #open = "";
  #colours = "";

  get count(): number {
    return this.#lines.length + (this.#open === "" ? 0 : 1);
  }

  line(index: number): string {
    return this.#lines[index] ?? this.#colours + lastDrawn(this.#open);
  }

  append({ position, bytes }: Slice): void {
    const leftOut = position - (this.end ?? position);
    if (leftOut > 0)
      this.#add(`\n[${formatBytes(leftOut)} are left out here: the log is over MILLRACE_STORED_LOG_BYTES]\n`);
    const text = this.#decoder.decode(bytes, { stream: true });
    // A tail begins in the middle of a line.
    this.#add(this.start === undefined && position > 0 ? text.slice(text.search(/\n./s) + 1) : text);
    this.start ??= position;
    this.end = position + bytes.length;
  }

  #add(text: string): void {
    const lines = (this.#open + text).split("\n");
    const last = lines.pop() ?? "";
    for (const line of lines) this.#close(this.#shortened(lastDrawn(line)));
    this.#open = this.#shortened(lastDrawn(last)) + (last.endsWith("\r") ? "\r" : "");
  }

  /** Splits full-length lines off the front of a long line, and returns the rest. */
  #shortened(line: string): string {
    let at = 0;
    for (; line.length - at > LONGEST_LINE; at += LONGEST_LINE) this.#close(line.slice(at, at + LONGEST_LINE));
    return line.slice(at);
  }

  #close(line: string): void {
    this.#lines.push(this.#colours + line);
    this.#colours = coloursAfter(this.#colours, line);
  }
}
