import type { WorkerOptions } from "./worker.ts";

/** A search finds nothing while the Docker Engine is down, so it is repeated for as long as the loss is on record. */
const SEARCH_EVERY_MS = 5 * 60_000;

/** Removes the containers that lost workers left on this Docker Engine. Its code loads only once a worker is lost. */
export class OrphanContainers {
  readonly #options: WorkerOptions;
  readonly #env: Record<string, string>;
  #last?: { loss: string; at: number };

  constructor(options: WorkerOptions, env: Record<string, string>) {
    this.#options = options;
    this.#env = env;
  }

  /** `loss` changes whenever a worker that had used containers is lost. */
  reconcile(installationId: string, loss: string | null): void {
    const { engine, log } = this.#options;
    const at = performance.now();
    if (loss === null || (loss === this.#last?.loss && at - this.#last.at < SEARCH_EVERY_MS)) return;
    this.#last = { loss, at };
    engine.inBackground(async () => {
      const { removeOrphans } = await import("@millrace/executors/orphans");
      const containers = await removeOrphans({
        installationId,
        hostEnv: this.#env,
        areGone: (ids) => engine.workers.goneAmong(ids),
      });
      if (containers > 0) log.warn({ containers }, "removed the containers of a lost worker");
    });
  }
}
