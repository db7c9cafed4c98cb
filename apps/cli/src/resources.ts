/** Closes what a command has started, in reverse order, even after a failed start. */
export class Resources {
  readonly #closers: (() => unknown)[] = [];

  add(close: () => unknown): void {
    this.#closers.push(close);
  }

  static async using<T>(work: (resources: Resources) => Promise<T>): Promise<T> {
    const resources = new Resources();
    try {
      return await work(resources);
    } finally {
      await resources.#close();
    }
  }

  async #close(): Promise<void> {
    const close = this.#closers.pop();
    if (!close) return;
    try {
      await close();
    } finally {
      await this.#close();
    }
  }
}
