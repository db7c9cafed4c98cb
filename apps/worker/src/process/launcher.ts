import { existsSync, mkdtempSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { messageOf, UserError } from "@millrace/model";
import type { Exit, Launch } from "@millrace/runner";
import { type Pipe, Pipes } from "./pipes.ts";
import { type SupervisedProcess, Supervisor } from "./supervisor.ts";

function explain({ argv: [program], cwd }: Launch, code: string, message: string): string {
  if (code === "ENOENT" && !existsSync(cwd)) return `the folder ${cwd} does not exist`;
  if (code === "ENOENT") return `${program} was not found, or the interpreter on its #! line was not`;
  if (code === "EACCES") return `${program} cannot be executed; check its permissions (chmod +x)`;
  if (code === "E2BIG")
    return `the arguments and the environment of ${program} are too large; pass big values in a file`;
  if (code === "ERR_INVALID_ARG_VALUE") return `an argument or a variable of ${program} is empty or holds a NUL byte`;
  return `${program} could not be started: ${message}`;
}

function makeTempDir(): string {
  try {
    return mkdtempSync(join(tmpdir(), "millrace-worker-"));
  } catch (error) {
    throw new UserError(`cannot write to the temporary folder ${tmpdir()} (${messageOf(error)}); set TMPDIR`);
  }
}

/** Runs processes under a supervisor. Create it early, since the supervisor takes a moment to start. */
export class Launcher {
  readonly tempDir = makeTempDir();
  readonly supervisor = new Supervisor(this.tempDir);
  readonly #pipes = new Pipes(this.tempDir);

  constructor() {
    // A failure comes up again at the first launch.
    this.#pipes.refill().catch(() => {});
  }

  /** Returns "expired" if the supervisor killed the process because the lease ran out. */
  async launch(launch: Launch, kill: AbortSignal): Promise<Exit | "expired"> {
    const { argv, cwd, env, stop, stopSignal } = launch;
    const pipes: Pipe[] = [];
    let running: SupervisedProcess | undefined;
    const onStop = (): void => running?.stop(stopSignal, launch.graceMs);
    const onKill = (): void => running?.stop("SIGKILL", 0);
    stop.addEventListener("abort", onStop);
    kill.addEventListener("abort", onKill);
    try {
      for (const sink of new Set([launch.stdout, launch.stderr])) pipes.push(await this.#pipes.open(sink));
      if (stop.aborted || kill.aborted) return { kind: "signalled", signal: kill.aborted ? "SIGKILL" : stopSignal };
      const [stdout = "", stderr = stdout] = pipes.map(({ path }) => path);
      running = this.supervisor.spawn({ argv, cwd, env, pipes: [stdout, stderr] });
      const end = await running.ended;
      if (end.kind === "expired") return end.kind;
      if (end.kind === "unstarted") return { kind: "unstarted", message: explain(launch, end.code, end.message) };
      return end.signal ? { kind: "signalled", signal: end.signal } : { kind: "exited", code: end.code ?? 1 };
    } finally {
      stop.removeEventListener("abort", onStop);
      kill.removeEventListener("abort", onKill);
      for (const pipe of pipes) pipe.finish();
    }
  }

  async close(): Promise<void> {
    this.#pipes.close();
    await this.supervisor.close();
  }
}
