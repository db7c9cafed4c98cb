import { setTimeout as delay } from "node:timers/promises";
import { z } from "zod";
import type { Dice } from "./dice.ts";
import { isScript } from "./flows.ts";
import { type Accepted, type ActionKind, isRedoing } from "./marks.ts";

export interface Client {
  /** Reads a route of the REST API, however long that takes. */
  read(route: string): Promise<unknown>;
  /** Posts an action and marks it under its label. Returns false if no clear answer came. */
  perform(runId: string, label: string, path: string, body: object): Promise<boolean>;
}

const runShape = z.object({ id: z.string(), state: z.string(), completedAt: z.number().optional() });
const stepShape = z.object({
  id: z.string(),
  stage: z.string(),
  state: z.string(),
  dependsOn: z.array(z.string()),
  prompt: z.string().optional(),
});
const attemptsShape = z.object({ attempts: z.array(z.object({ status: z.string() })) });

type Run = z.output<typeof runShape>;
type Step = z.output<typeof stepShape>;

/** Sees one run to its end. It answers approvals and resumes, and now and then it interferes. */
export class Operator {
  /** An action got no clear answer, so it may still take effect. */
  inDoubt = false;
  readonly #client: Client;
  readonly #run: Accepted;
  readonly #dice: Dice;
  readonly #over: AbortSignal;
  /** How many more times it may interfere. A run with none is left alone, and is checked most strictly. */
  #budget: number;
  #hasRedone = false;

  constructor(client: Client, run: Accepted, dice: Dice, over: AbortSignal) {
    this.#client = client;
    this.#run = run;
    this.#dice = dice;
    this.#over = over;
    this.#budget = dice.oneIn(4) ? 0 : dice.between(2, 6);
  }

  async drive(): Promise<void> {
    for (; ; await delay(this.#dice.between(200, 1200))) {
      const run = runShape.parse(await this.#client.read(`/runs/${this.#run.id}`));
      if (!run.completedAt) await this.#attend(run);
      else if (this.#interferes(run.state === "succeeded" ? 3 : 1)) await this.#goOn(run);
      else if ((await this.#children()).every(({ completedAt }) => completedAt)) return;
    }
  }

  #interferes(oneIn: number): boolean {
    if (this.#over.aborted || this.#budget === 0 || !this.#dice.oneIn(oneIn)) return false;
    this.#budget -= 1;
    return true;
  }

  async #perform(kind: ActionKind, step: string, path: string, body: object = {}): Promise<void> {
    this.#hasRedone ||= isRedoing(kind);
    if (!(await this.#client.perform(this.#run.id, `${kind}:${step}`, path, body))) this.inDoubt = true;
  }

  #control(kind: "abort" | "pause" | "resume" | "retry"): Promise<void> {
    return this.#perform(kind, "", `/api/v1/runs/${this.#run.id}/${kind}`);
  }

  async #steps(): Promise<Step[]> {
    const body = await this.#client.read(`/runs/${this.#run.id}/steps`);
    const { steps } = z.object({ steps: z.array(stepShape) }).parse(body);
    return steps.filter(({ stage }) => stage !== "handlers");
  }

  async #children(): Promise<Run[]> {
    if (!this.#run.plan.tasks.some(({ parentStep }) => parentStep)) return [];
    return z.object({ runs: z.array(runShape) }).parse(await this.#client.read(`/runs/${this.#run.id}/children`)).runs;
  }

  /** Takes one turn at an active run. */
  async #attend({ state }: Run): Promise<void> {
    const asks = this.#run.plan.tasks.some(({ rewindTo }) => rewindTo);
    for (const { id, prompt } of asks ? await this.#steps() : []) {
      if (prompt === undefined) continue;
      const kind = this.#interferes(2) ? this.#dice.pick(["reject", "push-back"] as const) : "approve";
      await this.#perform(kind, id, `/api/v1/runs/${this.#run.id}/steps/${id}/${kind}`);
    }
    if (state === "paused" && this.#dice.oneIn(2)) return this.#control("resume");
    const children = await this.#children();
    const failed = children.filter((child) => child.completedAt && child.state !== "succeeded");
    if (failed.length > 0 && this.#mayRetryChild && this.#interferes(2)) return this.#controlChild("retry", failed);
    const active = children.filter((child) => !child.completedAt);
    if (active.length > 0 && this.#interferes(4)) return this.#controlChild("abort", active);
    if (this.#interferes(10)) await this.#control(this.#dice.pick(["abort", "pause"] as const));
  }

  /**
   * A retried child may outlast its parent. It then holds no place in the parent's queue, and it could run beside
   * the child that a redone step makes for the same item. The marks could not tell either from a fault.
   */
  get #mayRetryChild(): boolean {
    return !this.#run.plan.queued && !this.#hasRedone;
  }

  #controlChild(verb: "abort" | "retry", among: Run[]): Promise<void> {
    return this.#perform(`${verb}-child`, "", `/api/v1/runs/${this.#dice.pick(among).id}/${verb}`);
  }

  /** Whether nothing of an ended run is still at work, as the scripts of an aborted run may be. */
  async #isIdle(steps: Step[]): Promise<boolean> {
    for (const { id, state } of steps) {
      if (state === "succeeded") continue;
      const { attempts } = attemptsShape.parse(await this.#client.read(`/runs/${this.#run.id}/steps/${id}/attempts`));
      if (attempts.some(({ status }) => status === "running")) return false;
    }
    return (await this.#children()).every(({ completedAt }) => completedAt);
  }

  /** Retries an ended run, or retries or marks one of its steps. */
  async #goOn({ id, state }: Run): Promise<void> {
    const steps = await this.#steps();
    // The checks can follow an action on one step only if nothing else was happening to the run.
    const isWhole = state !== "succeeded" && this.#dice.oneIn(2);
    if (isWhole || steps.length === 0 || this.inDoubt || !(await this.#isIdle(steps))) return this.#control("retry");

    const unfinished = steps.filter((step) => step.state !== "succeeded");
    const step = this.#dice.pick(unfinished.length > 0 && this.#dice.oneIn(2) ? unfinished : steps);
    const task = this.#run.plan.tasks.find(({ name }) => name === step.id);
    if (task && !task.rewindTo && this.#dice.oneIn(4)) {
      const mark = step.state === "succeeded" ? "failed" : "succeeded";
      await this.#perform(`mark-${mark}`, step.id, `/api/v1/runs/${id}/steps/${step.id}/mark`, { state: mark });
      return this.#control("retry");
    }
    const isBlocked = steps.some((above) => step.dependsOn.includes(above.id) && above.state !== "succeeded");
    // Only a YAML step runs without its dependencies.
    const kind = isBlocked && !isScript(this.#run.plan) ? "force-step" : "retry-step";
    const below = this.#dice.pick(["none", "unfinished", "all"]);
    await this.#perform(kind, step.id, "/trpc/runs.retryStep", { id, key: step.id, below });
  }
}
