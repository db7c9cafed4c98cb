import { type ChildProcess, fork } from "node:child_process";
import { once } from "node:events";
import { fileURLToPath } from "node:url";
import { UserError } from "@millrace/model";
import { signalGroup } from "./groups.ts";
import { type SpawnCommand, type SupervisorCommand, type SupervisorEvent, sharedNow } from "./protocol.ts";

export type EndEvent = Exclude<SupervisorEvent, { kind: "ready" | "started" }>;

export interface SupervisedProcess {
  ended: Promise<EndEvent>;
  stop(signal: NodeJS.Signals, graceMs: number): void;
}

const PROGRAM = fileURLToPath(new URL("./supervisor.thread.js", import.meta.url));

/** The worker's handle on its supervisor process. */
export class Supervisor {
  readonly #tempDir: string;
  readonly #waiting = new Map<number, { pid?: number; resolve(end: EndEvent): void }>();
  readonly #hasLoaded: Promise<boolean>;
  #process?: ChildProcess;
  #deadline?: number;
  #lastId = 0;

  /** The supervisor removes `tempDir` when the worker ends, even after a crash. */
  constructor(tempDir: string) {
    this.#tempDir = tempDir;
    const supervisor = this.#start();
    this.#hasLoaded = new Promise((resolve) => {
      supervisor.once("message", () => resolve(true));
      for (const end of ["error", "disconnect"]) supervisor.once(end, () => resolve(false));
    });
  }

  /** Throws if the supervisor cannot load. The worker would otherwise claim every step and lose it. */
  async untilReady(): Promise<void> {
    if (await this.#hasLoaded) return;
    throw new UserError(
      `cannot start the process that runs steps; reinstall Millrace with its optional dependencies, or run \`node ${PROGRAM}\` to see why`,
    );
  }

  #start(): ChildProcess {
    // The supervisor gets its own session, so that it outlives a kill of the worker's group. It inherits no
    // environment.
    const supervisor = fork(PROGRAM, [this.#tempDir], {
      detached: true,
      env: {},
      cwd: "/",
      stdio: ["ignore", "ignore", "ignore", "ipc"],
      execArgv: ["--max-semi-space-size=1", "--v8-pool-size=1"],
    });
    supervisor.on("message", (event: SupervisorEvent) => this.#onEvent(event));
    supervisor
      .on("error", () => this.#onSupervisorLost(supervisor))
      .on("disconnect", () => this.#onSupervisorLost(supervisor));
    this.#process = supervisor;
    if (this.#deadline !== undefined) this.renew(this.#deadline);
    return supervisor;
  }

  #onEvent(event: SupervisorEvent): void {
    if (event.kind === "ready") return;
    const waiting = this.#waiting.get(event.id);
    if (event.kind === "started") Object.assign(waiting ?? {}, { pid: event.pid });
    else {
      this.#waiting.delete(event.id);
      waiting?.resolve(event);
    }
  }

  /** Kills every step, since without the supervisor nothing watches them or ends them. */
  #onSupervisorLost(supervisor: ChildProcess): void {
    if (this.#process !== supervisor) return;
    this.#process = undefined;
    for (const [id, { pid }] of this.#waiting) {
      if (pid !== undefined) signalGroup(pid, "SIGKILL");
      this.#onEvent({ kind: "expired", id });
    }
  }

  #send(command: SupervisorCommand): void {
    (this.#process ?? this.#start()).send(command, () => {});
  }

  /** `deadline` is on the clock of `performance.now()`. */
  renew(deadline: number): void {
    this.#deadline = deadline;
    this.#send({ kind: "renew", deadline: sharedNow() + deadline - performance.now() });
  }

  spawn(command: Omit<SpawnCommand, "kind" | "id">): SupervisedProcess {
    this.#lastId += 1;
    const id = this.#lastId;
    const ended = new Promise<EndEvent>((resolve) => this.#waiting.set(id, { resolve }));
    this.#send({ kind: "spawn", id, ...command });
    return { ended, stop: (signal, graceMs) => this.#send({ kind: "stop", id, signal, graceMs }) };
  }

  async close(): Promise<void> {
    const supervisor = this.#process;
    if (!supervisor?.connected) return;
    supervisor.disconnect();
    await once(supervisor, "exit");
  }
}
