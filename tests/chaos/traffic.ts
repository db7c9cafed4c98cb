import { randomUUID } from "node:crypto";
import { setTimeout as delay } from "node:timers/promises";
import { z } from "zod";
import type { Dice } from "./dice.ts";
import type { Plan } from "./flows.ts";
import type { Member } from "./member.ts";

export interface Accepted {
  id: string;
  plan: Plan;
  /** It was asked to stop. */
  aborted: boolean;
}

const runShape = z.object({ id: z.string(), completedAt: z.number().nullish() });

/** Users who each start a run, wait for its end and start the next. Now and then they abort one. */
export class Traffic {
  readonly accepted: Accepted[] = [];
  readonly #apis: Member[];
  readonly #giveUp: AbortSignal;
  readonly #onViolation: (what: string) => void;

  constructor(apis: Member[], giveUp: AbortSignal, onViolation: (what: string) => void) {
    this.#apis = apis;
    this.#giveUp = giveUp;
    this.#onViolation = onViolation;
  }

  /** Repeats a request, on either API, until one answers it. */
  async #ask(method: string, route: string): Promise<unknown> {
    const headers = { "idempotency-key": randomUUID() };
    for (let turn = Math.round(Math.random()); ; turn += 1) {
      this.#giveUp.throwIfAborted();
      const url = `${this.#apis[turn % 2]?.url}/api/v1${route}`;
      try {
        const response = await fetch(url, { method, headers, signal: AbortSignal.timeout(5000) });
        const body = await response.json();
        if (response.status < 500) return body;
        if (response.status !== 503 || !response.headers.has("retry-after"))
          this.#onViolation(`${method} ${route} answered ${response.status} ${JSON.stringify(body)}`);
      } catch {
        // That API is dead or frozen.
      }
      await delay(500);
    }
  }

  async act(dice: Dice, plans: Plan[], over: AbortSignal): Promise<void> {
    try {
      while (!over.aborted) {
        const plan = dice.pick(plans);
        const { id } = runShape.parse(await this.#ask("POST", `/flows/${plan.flow}/runs`));
        const aborted = dice.oneIn(12);
        this.accepted.push({ id, plan, aborted });
        if (aborted) {
          await delay(dice.between(0, 6000));
          await this.#ask("POST", `/runs/${id}/abort`);
        }
        while (!runShape.parse(await this.#ask("GET", `/runs/${id}`)).completedAt) await delay(1000);
      }
    } catch (error) {
      // The checks name the runs that did not end.
      if (!this.#giveUp.aborted) throw error;
    }
  }
}
