import type { Context, SharedContainer } from "@millrace/executors/executor";
import type { JsonObject } from "@millrace/model";

/** The containers that runs have on this worker. */
export class RunContainers {
  readonly #open = new Map<string, Promise<SharedContainer>>();

  /** Steps that ask together get one container. After a failure, the next to ask tries again. */
  async open(runId: string, config: JsonObject, context: () => Context): Promise<SharedContainer> {
    const opening =
      this.#open.get(runId) ??
      import("@millrace/executors/container/run-container").then(({ openRunContainer }) =>
        openRunContainer(config, context()),
      );
    this.#open.set(runId, opening);
    try {
      return await opening;
    } catch (error) {
      if (this.#open.get(runId) === opening) this.#open.delete(runId);
      throw error;
    }
  }

  async close(runId: string): Promise<void> {
    const opening = this.#open.get(runId);
    this.#open.delete(runId);
    // Whoever asked for a container that failed to open has reported it.
    await (await opening?.catch(() => undefined))?.close();
  }

  runIds(): string[] {
    return [...this.#open.keys()];
  }
}
