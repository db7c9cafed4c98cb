import { stripVTControlCharacters } from "node:util";
import { isTerminal } from "./style.ts";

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
