import { type ChildProcess, type SpawnOptions, spawn } from "node:child_process";
import { once } from "node:events";
import { resolve } from "node:path";
import type { TestScope } from "./scratch.ts";
import { until } from "./until.ts";

export const ROOT: string = resolve(import.meta.dirname, "../../..");
export const MILLRACE: string = resolve(ROOT, "dist/millrace.js");

export type Env = Record<string, string | undefined>;

/** This process's environment, without anything that would configure an engine. */
export function cleanEnv(): Env {
  // Extra certificates double the time that Node takes to start.
  return Object.fromEntries(
    Object.entries(process.env).filter(([name]) => !/^(MILLRACE_|MAXQ_|DAGU?_|NODE_EXTRA_CA_CERTS)/.test(name)),
  );
}

export interface Ended {
  code: number | null;
  stdout: string;
  stderr: string;
}

export interface LaunchOptions extends Pick<SpawnOptions, "cwd" | "uid" | "gid" | "detached"> {
  env?: Env;
}

/** A process whose output is kept. */
export class Running {
  readonly child: ChildProcess;
  readonly ended: Promise<Ended>;
  stdout = "";
  stderr = "";

  constructor(program: string, args: string[], { env, ...options }: LaunchOptions = {}) {
    this.child = spawn(program, args, {
      ...options,
      env: { ...cleanEnv(), ...env },
      stdio: ["ignore", "pipe", "pipe"],
    });
    for (const stream of ["stdout", "stderr"] as const) {
      this.child[stream]?.setEncoding("utf8").on("data", (text: string) => {
        this[stream] += text;
      });
    }
    this.ended = once(this.child, "close").then(([code]) => ({ code, stdout: this.stdout, stderr: this.stderr }));
  }

  get isAlive(): boolean {
    return this.child.exitCode === null && this.child.signalCode === null;
  }

  /** Waits until it has printed a match, and returns the first group, or else the whole. */
  says(pattern: RegExp, deadlineMs?: number): Promise<string> {
    const what = (): string => `${pattern}; it has printed:\n${this.stdout}${this.stderr}`;
    const probe = (): string | undefined => {
      const match = pattern.exec(this.stdout + this.stderr);
      if (!match && !this.isAlive && this.child.stderr?.closed) throw new Error(`it ended without ${what()}`);
      return match?.[1] ?? match?.[0];
    };
    return until(what, probe, deadlineMs);
  }

  signal(signal: NodeJS.Signals): Promise<Ended> {
    this.child.kill(signal);
    return this.ended;
  }

  /** Ends it in good order, without waiting for its steps, whatever state it is in. */
  async stop(): Promise<void> {
    if (!this.isAlive) return;
    this.child.kill("SIGCONT");
    const again = setInterval(() => this.child.kill("SIGTERM"), 200);
    const force = setTimeout(() => this.child.kill("SIGKILL"), 30_000);
    await this.signal("SIGTERM");
    clearInterval(again);
    clearTimeout(force);
  }
}

/** Starts the built command. It is stopped after the test, if it is still running then. */
export function millrace(test: TestScope, args: string[], options: LaunchOptions = {}): Running {
  const running = new Running(process.execPath, [MILLRACE, ...args], options);
  test.onTestFinished(() => running.stop());
  return running;
}
