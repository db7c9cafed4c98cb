import { randomUUID } from "node:crypto";
import { appendFileSync } from "node:fs";
import { setTimeout as delay } from "node:timers/promises";
import { z } from "zod";
import { Dice } from "./dice.ts";
import type { Plan } from "./flows.ts";
import type { Accepted } from "./marks.ts";
import type { Member } from "./member.ts";
import { type Client, Operator } from "./operator.ts";

/** Longer than any fault lasts, so that most actions get a clear answer. */
const ACTION_MS = 30_000;

/** Users who each start a run, see it to its end as its operator, and start the next. */
export class Traffic implements Client {
  readonly accepted: Accepted[] = [];
  readonly #operators: Operator[] = [];
  readonly #apis: Member[];
  readonly #marksPath: string;
  readonly #giveUp: AbortSignal;
  readonly #onViolation: (what: string) => void;

  constructor(apis: Member[], marksPath: string, giveUp: AbortSignal, onViolation: (what: string) => void) {
    this.#apis = apis;
    this.#marksPath = marksPath;
    this.#giveUp = giveUp;
    this.#onViolation = onViolation;
  }

  /** Sends a request once. It returns nothing if the API is dead, frozen or without its database. */
  async #send(turn: number, path: string, request: RequestInit): Promise<{ ok: boolean; body: unknown } | undefined> {
    try {
      const response = await fetch(`${this.#apis[turn % 2]?.url}${path}`, request);
      const body = await response.json();
      if (response.status < 500) return { ok: response.ok, body };
      if (response.status !== 503 || !response.headers.has("retry-after"))
        this.#onViolation(`${request.method} ${path} answered ${response.status} ${JSON.stringify(body)}`);
    } catch {
      // That API is dead or frozen.
    }
    return undefined;
  }

  /** Repeats a request, on either API, until one answers it. Returns the answer, and which API gave it. */
  async #ask(method: string, route: string): Promise<{ body: unknown; turn: number }> {
    const headers = { "idempotency-key": randomUUID() };
    for (let turn = Math.round(Math.random()); ; turn += 1) {
      this.#giveUp.throwIfAborted();
      const answer = await this.#send(turn, `/api/v1${route}`, { method, headers, signal: AbortSignal.timeout(5000) });
      if (answer) return { body: answer.body, turn };
      await delay(500);
    }
  }

  async read(route: string): Promise<unknown> {
    return (await this.#ask("GET", route)).body;
  }

  /** An action is sent once, since a second request could take effect too. It goes to an API that has just answered. */
  async perform(runId: string, label: string, path: string, body: object): Promise<boolean> {
    const { turn } = await this.#ask("GET", `/runs/${runId}`);
    const id = `${label}:${randomUUID().slice(0, 8)}`;
    const mark = (event: string): void => appendFileSync(this.#marksPath, `${event} ${runId} operator ${id}\n`);
    mark("begin");
    const request = { method: "POST", body: JSON.stringify(body), signal: AbortSignal.timeout(ACTION_MS) };
    const answer = await this.#send(turn, path, request);
    if (answer) mark(answer.ok ? "end" : "refused");
    return answer !== undefined;
  }

  async #unlessGivenUp(work: () => Promise<void>): Promise<void> {
    try {
      await work();
    } catch (error) {
      // The checks name the runs that did not end.
      if (!this.#giveUp.aborted) throw error;
    }
  }

  act(dice: Dice, plans: Plan[], over: AbortSignal): Promise<void> {
    return this.#unlessGivenUp(async () => {
      while (!over.aborted) {
        const plan = dice.pick(plans);
        const { id } = z.object({ id: z.string() }).parse((await this.#ask("POST", `/flows/${plan.flow}/runs`)).body);
        this.accepted.push({ id, plan });
        const operator = new Operator(this, { id, plan }, new Dice(dice.between(0, 1e9), "operator"), over);
        this.#operators.push(operator);
        await operator.drive();
      }
    });
  }

  /** Looks again at each run that had an action without an answer, which may have taken effect after its user left. */
  finishAll(): Promise<void> {
    return this.#unlessGivenUp(async () => {
      await Promise.all(this.#operators.filter(({ inDoubt }) => inDoubt).map((operator) => operator.drive()));
    });
  }
}
