/** Under npm or npx, one Ctrl-C arrives twice: from the terminal, and passed on. */
const ECHO_MS = 100;

/** Records the stop signals that arrive after it is created. */
export class Signals {
  readonly received: NodeJS.Signals[] = [];
  #listener?: (count: number) => void;
  #lastAt = Number.NEGATIVE_INFINITY;

  constructor() {
    for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"] as const) {
      process.on(signal, () => {
        if (performance.now() - this.#lastAt < ECHO_MS) return;
        this.#lastAt = performance.now();
        this.received.push(signal);
        this.#listener?.(this.received.length);
      });
    }
  }

  /** Replaces the listener, and calls it at once if a signal has come already. */
  listen(listener: (count: number) => void): void {
    this.#listener = listener;
    if (this.received.length > 0) listener(this.received.length);
  }
}
