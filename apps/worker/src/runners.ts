import type { Claim } from "@millrace/model";
import { createScriptRunner, type Runner } from "@millrace/runner";

/** Holds the runner for each kind of flow. The YAML runner is large, so it loads on first use. */
export class Runners {
  readonly #script: Runner;
  #yaml?: Runner;

  constructor(apiBase: () => Promise<string>, abortGraceMs: number) {
    this.#script = createScriptRunner({ apiBase, abortGraceMs });
  }

  async for({ step }: Claim): Promise<Runner> {
    if (step.spec.kind !== "source") return this.#script;
    if (this.#yaml) return this.#yaml;
    const { createYamlRunner } = await import("@millrace/runner/yaml");
    this.#yaml ??= createYamlRunner();
    return this.#yaml;
  }

  heldRuns(): string[] {
    return this.#yaml?.heldRuns() ?? [];
  }

  async release(runId: string): Promise<void> {
    await this.#yaml?.release(runId);
  }
}
