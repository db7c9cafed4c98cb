import type { TestScope } from "./scratch.ts";

/** A scope for what a whole file of tests shares. Pass `end` to `afterAll`. */
export class SuiteScope implements TestScope {
  readonly #cleanUps: (() => void | Promise<void>)[] = [];

  onTestFinished(cleanUp: () => void | Promise<void>): void {
    this.#cleanUps.unshift(cleanUp);
  }

  readonly end = async (): Promise<void> => {
    for (const cleanUp of this.#cleanUps.splice(0)) await cleanUp();
  };
}
