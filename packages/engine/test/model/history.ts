import { type AttemptResult, type ChildRequest, type Claim, isSuccess, Refusal, type Runnable } from "@millrace/model";
import type { Command, CommandKind } from "../../src/core/decide.ts";
import { ANY_TASK, type Claimant, workerTask } from "../../src/core/placement.ts";
import { Dice } from "./dice.ts";
import { hasChildren, isApproval, randomStage, scriptFlow, yamlFlow } from "./flows.ts";
import { check, checkTransition } from "./invariants.ts";
import { Store, type Worker } from "./store.ts";

interface Running {
  claim: Claim;
  worker: Worker;
}

/** What a step that has children asked for last. */
interface Asked {
  flow: Runnable;
  items: string[];
}

/** One random history. It plays the workers, the operators, the scripts, the clock and the maintenance. */
export class History {
  readonly trace: string[] = [];
  readonly #dice: Dice;
  readonly #store: Store;
  readonly #seen: Set<string>;
  readonly #alone = new Set<string>();
  readonly #asked = new Map<string, Asked>();
  readonly #rootIds: string[] = [];
  #running: Running[] = [];
  /** From now on nothing goes wrong, so every run must come to its end. */
  #isCalm = false;

  /** `seen` collects what has happened, to show that the histories reach everything. */
  constructor(seed: number, seen: Set<string>) {
    this.#dice = new Dice(seed);
    this.#seen = seen;
    const store = new Store(seed % 10 === 0);
    store.onChange = (changes, before, after, kind) => {
      checkTransition(store, changes, before, after, this.#alone);
      seen.add(kind);
      for (const { type, status } of changes.events) seen.add(`${type} ${status}`);
      for (const { body } of changes.messages) seen.add(`message ${body.kind}`);
    };
    this.#store = store;
    this.#addWorker();
    this.#addWorker();
  }

  #addWorker(): void {
    const { workers, newId } = this.#store;
    let number = 1;
    while (workers.some((worker) => worker.number === number)) number += 1;
    const labels = this.#isCalm || this.#dice.oneIn(2) ? { gpu: "yes" } : {};
    workers.push({ id: newId(), name: "w", number, labels, draining: false });
  }

  #send<Kind extends CommandKind>(runId: string, command: Command<Kind>) {
    this.trace.push(`${runId} ${command.kind}`);
    try {
      return this.#store.execute(runId, command);
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      this.#seen.add(`refused ${error.code}`);
      return undefined;
    }
  }

  #startRun(queueLimit: number | null): void {
    const [dice, store] = [this.#dice, this.#store];
    const owner = dice.oneIn(10) ? dice.pick(store.workers) : undefined;
    const seed = {
      id: store.newId(),
      flowId: "f",
      params: { list: [] },
      trigger: "api" as const,
      nonce: "",
      queue: "q",
      queueLimit,
      ...(owner && { workerId: owner.id, workerNumber: owner.number, attached: true }),
    };
    store.start({ flow: dice.oneIn(3) ? scriptFlow : yamlFlow(dice), seed });
    this.#rootIds.push(seed.id);
  }

  #claimant(worker: Worker): Claimant {
    const { id, name, number, labels, draining } = worker;
    return { id, name, number, labels, pinnedOnly: draining, attemptId: this.#store.newId() };
  }

  #serves({ number, labels, draining }: Worker, task: string): boolean {
    if (task.includes(":seat:")) return task === workerTask(number);
    return !draining && (task === ANY_TASK || labels.gpu !== undefined);
  }

  #takeJob(): boolean {
    const [dice, store] = [this.#dice, this.#store];
    const job = dice.pick(
      store.jobs.filter(
        ({ dueAt, task }) => dueAt <= store.now && store.workers.some((each) => this.#serves(each, task)),
      ),
    );
    if (!job) return false;
    // Now and then the queue hands a job out twice.
    if (this.#isCalm || !dice.oneIn(10)) store.jobs = store.jobs.filter((each) => each !== job);
    const worker = dice.pick(store.workers.filter((each) => this.#serves(each, job.task)));
    const command = { kind: "start", request: { stepId: job.stepId, claimant: this.#claimant(worker) } } as const;
    const claim = this.#send(job.runId, command);
    if (claim) this.#running.push({ claim, worker });
    if (claim && dice.oneIn(10))
      check(this.#send(job.runId, command)?.attemptId === claim.attemptId, "a repeated claim gets the same attempt");
    return true;
  }

  #askForChildren({ run, step, attemptId }: Claim): AttemptResult {
    const dice = this.#dice;
    const earlier = this.#asked.get(step.id);
    const flow = earlier?.flow ?? yamlFlow(dice, this.#store.state(run.id).run.depth + 1);
    const items = earlier && !dice.oneIn(3) ? earlier.items : ["x", "y", "z"].filter(() => !dice.oneIn(3));
    // The report of a lost attempt will be refused.
    if (this.#store.state(run.id).attempts.has(attemptId)) this.#asked.set(step.id, { flow, items });
    const children = items.map((item): ChildRequest => ({ flow, params: { list: [] }, inherited: { item } }));
    const timeoutMs = !this.#isCalm && dice.oneIn(4) ? 2000 : undefined;
    return { kind: "children", children, maxConcurrent: 1 + dice.below(2), timeoutMs };
  }

  #collect({ step }: Claim): AttemptResult {
    const children = this.#store.childrenOf(step.id, step.batch);
    const childIds = children.filter(({ endedAt }) => endedAt === null).map(({ id }) => id);
    if (childIds.length > 0) return { kind: "wait", childIds };
    if (step.timedOut) return { kind: "end", status: "failed" };
    const items = children.map(({ inherited }) => inherited?.item);
    check(items.join() === this.#asked.get(step.id)?.items.join(), "a step's children are those that it asked for");
    return { kind: "end", status: children.every(({ status }) => isSuccess(status)) ? "succeeded" : "failed" };
  }

  #mishap({ step }: Claim): AttemptResult {
    const dice = this.#dice;
    const hooks =
      dice.oneIn(4) && step.role !== "notice"
        ? [{ key: `errorMail:${step.key}`, role: "notice", onWorkerLost: "rerun" } as const]
        : [];
    const failures: AttemptResult[] = [
      { kind: "end", status: "failed" },
      { kind: "interrupted", message: "", started: dice.oneIn(2) },
    ];
    if (step.role === "call") return dice.pick(failures);
    failures.push({ kind: "again", why: "retry", status: "failed", delayMs: dice.pick([0, 1000]) });
    if (step.spec.kind === "step") return dice.pick(failures);
    return dice.pick([
      ...failures,
      { kind: "end", status: "failed", tolerated: true, hooks },
      { kind: "end", status: "partially_succeeded" },
      { kind: "end", status: "skipped", tolerated: dice.oneIn(2) },
      { kind: "again", why: "repeat", status: "succeeded", delayMs: dice.pick([0, 1000]) },
    ]);
  }

  /** A call or a step acts on its own run through its token. */
  #actAsScript({ run, step, attemptId }: Claim): void {
    const dice = this.#dice;
    const caller = { attemptId, requestId: this.#store.newId() };
    if (step.role === "call" && !dice.oneIn(4)) {
      const scheduled = this.#send(run.id, { kind: "postStage", request: { posted: randomStage(dice) }, caller });
      if (!scheduled) this.#send(run.id, { kind: "noteRefusedStage", request: { message: "" }, caller });
    } else if (dice.oneIn(6)) {
      const status = { to: dice.pick(["succeeded", "failed", "running"] as const), unless: [] };
      this.#send(run.id, { kind: "patchRun", request: { status }, caller });
    } else this.#send(run.id, { kind: "patchStep", request: { key: step.key, fields: {} }, caller });
  }

  #resultOf(claim: Claim): AttemptResult {
    const { run, step, attemptId } = claim;
    const attempt = this.#store.state(run.id).attempts.get(attemptId);
    // A step may well finish before it hears of the stop.
    if (attempt?.stop && this.#dice.oneIn(2))
      return { kind: "end", status: attempt.stop === "timeout" ? "failed" : "aborted" };
    if (!this.#isCalm && step.spec.kind !== "source") this.#actAsScript(claim);
    if (!this.#isCalm && this.#dice.oneIn(4)) return this.#mishap(claim);
    if (hasChildren(step.key) && step.role !== "notice")
      return step.collecting ? this.#collect(claim) : this.#askForChildren(claim);
    if (!isApproval(step.key) || step.role === "notice") return { kind: "end", status: "succeeded" };
    const rewindTo = this.#store.state(run.id).steps.get(step.id)?.needs?.[0] ?? step.key;
    return { kind: "question", question: { prompt: "", fields: [], into: "variables", rewindTo } };
  }

  #finish(): boolean {
    const dice = this.#dice;
    const first = dice.pick(this.#running);
    if (!first) return false;
    const { worker } = first;
    const runId = first.claim.run.id;
    const together = this.#running.filter(
      (each) => each === first || (each.worker === worker && each.claim.run.id === runId && dice.oneIn(2)),
    );
    this.#running = this.#running.filter((each) => !together.includes(each));
    const reports = together.map(({ claim }) => ({
      stepId: claim.step.id,
      attemptId: claim.attemptId,
      workerId: worker.id,
      collecting: claim.step.collecting,
      result: this.#resultOf(claim),
      claimant: dice.oneIn(3) ? undefined : this.#claimant(worker),
    }));
    const isLost = !this.#store.workers.includes(worker);
    const finished = this.#send(runId, { kind: "finish", request: { reports } }) ?? [];
    check(!isLost || finished.every(({ recorded }) => !recorded), "the result of a lost attempt is refused");
    for (const { next } of finished) if (next) this.#running.push({ claim: next, worker });
    if (!dice.oneIn(10)) return true;
    const again = this.#send(runId, { kind: "finish", request: { reports } }) ?? [];
    const isSame = again.every(
      ({ recorded, next }, index) => !recorded && next?.attemptId === finished[index]?.next?.attemptId,
    );
    check(isSame, "a repeated report changes nothing, and gets the same step");
    return true;
  }

  #deliver(): boolean {
    const message = this.#dice.pick(this.#store.messages.filter(({ dueAt }) => dueAt <= this.#store.now));
    if (message) this.#send(message.runId, { kind: "deliver", request: {} });
    return message !== undefined;
  }

  #admit(): boolean {
    const store = this.#store;
    const permits = [...store.permits].sort(([, a], [, b]) => a.requestedAt - b.requestedAt);
    const [runId, head] =
      permits.find(([id, { granted }]) => !granted && store.state(id).run.status === "queued") ?? [];
    const hasRoom = head && (head.capacity ?? 0) > permits.filter(([, { granted }]) => granted).length;
    if (runId && hasRoom) this.#send(runId, { kind: "admit", request: {} });
    return hasRoom === true;
  }

  /** Takes back what gone workers hold, as the reaper does. Their late reports are still to come. */
  #reap(): boolean {
    const store = this.#store;
    const isGone = (id: string | null) => id !== null && !store.workers.some((worker) => worker.id === id);
    let found = false;
    for (const { run, attempts } of [...store.runs.values()]) {
      const held = [...attempts.values()].filter(({ status, workerId }) => status === "running" && isGone(workerId));
      const workerId = held[0]?.workerId ?? (run.endedAt === null && isGone(run.workerId) ? run.workerId : null);
      if (workerId === null) continue;
      const request = {
        workerId,
        goneWorker: "w",
        attemptIds: held.map(({ id }) => id),
        result: { kind: "lost" } as const,
      };
      this.#send(run.id, { kind: "reclaim", request });
      found = true;
    }
    return found;
  }

  #replaceWorker(): void {
    const store = this.#store;
    const lost = this.#dice.pick(store.workers);
    store.workers = store.workers.filter((worker) => worker !== lost);
    this.#addWorker();
    this.#reap();
  }

  /** Routes afresh the steps that no worker could take, as maintenance does. A lost job is not made up for. */
  #place(): boolean {
    const store = this.#store;
    for (const { run, steps } of [...store.runs.values()]) {
      const stepIds = [...steps.values()].filter(({ status }) => status === "unplaced").map(({ id }) => id);
      if (stepIds.length === 0) continue;
      this.#send(run.id, { kind: "requeue", request: { stepIds } });
      return true;
    }
    return false;
  }

  #operate(): void {
    const dice = this.#dice;
    const { run, steps } = dice.pick([...this.#store.runs.values()]);
    const own = [...steps.values()].filter(({ role }) => role === "step");
    const step = own.find(({ question }) => question) ?? dice.pick(own);
    const key = step?.key ?? "none";
    const whileActive = run.rules.stopsAtOnce && dice.oneIn(3) ? 0 : dice.below(step?.question ? 9 : 5);
    const choice = run.endedAt === null ? whileActive : 9 + dice.below(4);
    if (choice === 0) {
      this.#send(run.id, { kind: "stop", request: { force: dice.oneIn(3), onlyIfQueued: dice.oneIn(5) } });
      // A script run ends before its processes do. What comes right after it meets them.
      if (run.rules.stopsAtOnce && dice.oneIn(2)) this.#send(run.id, { kind: "retry", request: {} });
      while (this.#admit()) this.#takeJob();
    } else if (choice <= 3 && run.status !== "paused") this.#send(run.id, { kind: "pause", request: {} });
    else if (choice <= 3) this.#send(run.id, { kind: "resume", request: {} });
    else if (choice >= 5 && choice <= 8) {
      const decision = dice.pick(["approve", "reject", "push-back"] as const);
      this.#send(run.id, { kind: "answer", request: { key, decision, values: {} } });
    } else if (choice === 9) this.#send(run.id, { kind: "retry", request: { evenIfSucceeded: dice.oneIn(2) } });
    else if (choice === 10)
      this.#send(run.id, { kind: "mark", request: { key, status: dice.pick(["succeeded", "failed"] as const) } });
    else {
      const approvals = own.map((each) => each.key).filter(isApproval);
      const below = dice.pick(["none", "unfinished", "all"] as const);
      if (step && !run.rules.strictDependencies) this.#alone.add(step.id);
      this.#send(run.id, { kind: "retryStep", request: { key, below, approvals, evenIfSucceeded: dice.oneIn(2) } });
    }
  }

  #move(): void {
    const [dice, store] = [this.#dice, this.#store];
    const roll = dice.below(40);
    store.now += 1;
    if (roll === 0) this.#replaceWorker();
    else if (roll === 1 && dice.oneIn(2)) dice.pick(store.workers).draining = true;
    else if (roll <= 3) store.now += dice.below(4000);
    else if (roll === 4) this.#place();
    else if (roll <= 11) this.#operate();
    else if (roll <= 20) this.#deliver() || this.#admit() || this.#finish() || this.#takeJob() || this.#operate();
    else if (roll <= 30) this.#takeJob() || this.#admit() || this.#finish() || this.#deliver() || this.#operate();
    else this.#finish() || this.#takeJob() || this.#deliver() || this.#admit() || this.#operate();
  }

  /** Resumes a paused run or approves a step, if there is any. */
  #helpAlong(): boolean {
    for (const { run, steps } of this.#store.runs.values()) {
      const key = [...steps.values()].find(({ question }) => question)?.key;
      if (run.status === "paused") this.#send(run.id, { kind: "resume", request: {} });
      else if (key) this.#send(run.id, { kind: "answer", request: { key, decision: "approve", values: {} } });
      else continue;
      return true;
    }
    return false;
  }

  #wait(): boolean {
    const store = this.#store;
    const next = Math.min(
      ...[...store.jobs, ...store.messages].map(({ dueAt }) => dueAt).filter((dueAt) => dueAt > store.now),
    );
    if (Number.isFinite(next)) store.now = next;
    return Number.isFinite(next);
  }

  #runToEnd(): void {
    const moves = [
      this.#reap,
      this.#deliver,
      this.#finish,
      this.#takeJob,
      this.#admit,
      this.#place,
      this.#helpAlong,
      this.#wait,
    ];
    for (let turn = 0; moves.some((move) => move.call(this)); turn += 1) check(turn < 3000, "the runs come to rest");
    for (const { run } of this.#store.runs.values())
      check(run.endedAt !== null, `every run ends, and ${run.id} is ${run.status}`);
    check(this.#store.permits.size === 0, "no permit is left");
  }

  play(): void {
    const dice = this.#dice;
    const queueLimit = dice.oneIn(4) ? 1 : null;
    for (let count = queueLimit ? 2 : 1; count > 0; count -= 1) this.#startRun(queueLimit);
    for (let moves = 5 + dice.below(35); moves > 0; moves -= 1) this.#move();
    this.#isCalm = true;
    this.#addWorker();
    this.#runToEnd();
    // Whatever happened, a retry that nothing disturbs finishes the work, unless the flow's own timeout cuts it short.
    for (const id of this.#rootIds)
      if (!isSuccess(this.#store.state(id).run.status)) this.#send(id, { kind: "retry", request: {} });
    this.#runToEnd();
    const mayTimeOut = [...this.#store.runs.values()].some(({ run }) => run.rules.timeoutMs);
    for (const id of this.#rootIds)
      check(mayTimeOut || isSuccess(this.#store.state(id).run.status), `a retry of ${id} succeeds`);
  }
}
