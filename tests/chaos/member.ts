import { appendFileSync } from "node:fs";
import { setTimeout as delay } from "node:timers/promises";
import { type Env, Running } from "@millrace/testing/millrace";
import type { FaultyProxy } from "@millrace/testing/proxy";

export interface MemberOptions {
  name: string;
  role: "api" | "worker";
  program: string;
  env: Env;
  /** Its own way to the database. */
  proxy: FaultyProxy;
  /** Where its output is kept. */
  logPath: string;
  onViolation(what: string): void;
}

const STOP_MS = 90_000;
/** An audit entry that the database did not take is meant to go to the log. */
const ERRORS = /^(?!.*the audit entry).*"level":"error".*$/gm;

/** An API or a worker, over all its restarts. */
export class Member {
  readonly options: MemberOptions;
  url = "http://127.0.0.1:0";
  #running?: Running;

  constructor(options: MemberOptions) {
    this.options = options;
  }

  /** Tries again like a supervisor, since a process does not start while its database is away. */
  async start(): Promise<void> {
    const { name, role, program, env, logPath, onViolation } = this.options;
    for (let tries = 1; !this.#running; tries += 1) {
      const running = new Running(process.execPath, [program, role], { env });
      for (const stream of [running.child.stdout, running.child.stderr])
        stream?.on("data", (text) => appendFileSync(logPath, text));
      try {
        this.url = await running.says(/"url":"([^"]+)"/, STOP_MS);
        this.#running = running;
      } catch (error) {
        await running.signal("SIGKILL");
        if (tries === 100) throw error;
        await delay(1000);
        continue;
      }
      void running.ended.then(({ code, stdout, stderr }) => {
        if (this.#running === running) onViolation(`${name} exited by itself with ${code}: ${stderr.slice(-1000)}`);
        for (const [line] of (stdout + stderr).matchAll(ERRORS)) onViolation(`${name} logged ${line}`);
      });
    }
  }

  send(signal: NodeJS.Signals): void {
    this.#running?.child.kill(signal);
  }

  async end(signal: "SIGKILL" | "SIGTERM"): Promise<void> {
    const running = this.#running;
    this.#running = undefined;
    if (!running) return;
    const force = setTimeout(() => running.child.kill("SIGKILL"), STOP_MS);
    const { code } = await running.signal(signal);
    clearTimeout(force);
    if (signal === "SIGTERM" && code !== 0)
      this.options.onViolation(`${this.options.name} answered SIGTERM with exit code ${code}`);
  }
}
