import type { Step } from "@millrace/flows";
import type { AttemptContext, Exit, Launch } from "../attempt-context.ts";

/** A step that has timed out gets this long to react to its signal. */
const TIMEOUT_GRACE_MS = 2000;
/** Node fires a longer timer at once. */
const LONGEST_TIMER_MS = 2 ** 31 - 1;

export type Process = Omit<Launch, "stop" | "stopSignal" | "graceMs">;

/** Decides when an attempt's work is told to stop, and how long it then has. */
export class StopController {
  readonly stop: AbortSignal;
  readonly stopSignal: NodeJS.Signals;
  timedOut = false;
  readonly #context: AttemptContext;
  readonly #undo: (() => void)[] = [];
  #graceMs: number;

  constructor(context: AttemptContext, cleanUpMs: number, step?: Pick<Step, "timeoutMs" | "repeat" | "stopSignal">) {
    this.#context = context;
    // A stop does not give a step more time than it could have had without one.
    this.#graceMs = Math.min(cleanUpMs, Math.max(step?.timeoutMs ?? Infinity, TIMEOUT_GRACE_MS));
    this.stopSignal = step?.stopSignal ?? "SIGTERM";
    this.stop =
      step?.timeoutMs || step?.repeat ? this.#ownStop(step.timeoutMs, step.repeat !== undefined) : context.stop;
  }

  #ownStop(timeoutMs: number | undefined, repeats: boolean): AbortSignal {
    const controller = new AbortController();
    const fire = (reason: unknown, graceMs: number): void => {
      if (controller.signal.aborted) return;
      this.#graceMs = Math.min(graceMs, this.#graceMs);
      controller.abort(reason);
    };
    const { stop, kill } = this.#context;
    this.#when(kill, () => fire(stop.reason, 0));
    this.#when(stop, () => {
      // A repeating step may finish its pass, within the time to clean up.
      if (repeats && stop.reason === "stopped") this.#after(this.#graceMs, () => fire(stop.reason, 0));
      else fire(stop.reason, this.#graceMs);
    });
    if (timeoutMs) {
      this.#after(timeoutMs, () => {
        this.timedOut = !controller.signal.aborted;
        fire("timeout", TIMEOUT_GRACE_MS);
      });
    }
    return controller.signal;
  }

  #when(signal: AbortSignal, act: () => void): void {
    if (signal.aborted) act();
    signal.addEventListener("abort", act);
    this.#undo.push(() => signal.removeEventListener("abort", act));
  }

  #after(delayMs: number, act: () => void): void {
    const timer = setTimeout(act, Math.min(delayMs, LONGEST_TIMER_MS));
    this.#undo.push(() => clearTimeout(timer));
  }

  /** Throws if the attempt was told to stop already, so that nothing new starts. */
  launch(process: Process): Promise<Exit> {
    this.stop.throwIfAborted();
    const graceMs = (): number => this.#graceMs;
    return this.#context.launch({
      ...process,
      stop: this.stop,
      stopSignal: this.stopSignal,
      // The grace period depends on the reason for the stop, so it must be read when the stop fires.
      get graceMs(): number {
        return graceMs();
      },
    });
  }

  /** Returns a signal that fires when the grace period ends, for work that is not a local process. */
  killSignal(): AbortSignal {
    const controller = new AbortController();
    this.#when(this.#context.kill, () => controller.abort());
    this.#when(this.stop, () => this.#after(this.#graceMs, () => controller.abort()));
    return controller.signal;
  }

  end(): void {
    for (const undo of this.#undo) undo();
  }
}
