import { UserError } from "@millrace/model";
import type { Context } from "../executor.ts";
import { LONGEST_TIMER_MS } from "./settings.ts";

/** Calls `react` when the signal fires, or now if it has. The result takes the listener off again. */
export function onAbort(signal: AbortSignal, react: () => void): () => void {
  if (signal.aborted) react();
  else signal.addEventListener("abort", react, { once: true });
  return () => signal.removeEventListener("abort", react);
}

export interface Deadline {
  ms: number;
  message: string;
}

/** Runs work that needs no time to clean up. Its signal fires at a stop or the deadline, which is then the error. */
export async function untilStopped<Result>(
  context: Pick<Context, "stop" | "kill">,
  work: (signal: AbortSignal) => Promise<Result>,
  deadline?: Deadline,
): Promise<Result> {
  const control = new AbortController();
  const giveUp = (message: string): void => control.abort(new UserError(message));
  const releases = [context.stop, context.kill].map((signal) => onAbort(signal, () => giveUp("the step was stopped")));
  const timer = deadline && setTimeout(giveUp, Math.min(deadline.ms, LONGEST_TIMER_MS), deadline.message);
  try {
    control.signal.throwIfAborted();
    return await work(control.signal);
  } catch (error) {
    throw control.signal.aborted ? control.signal.reason : error;
  } finally {
    clearTimeout(timer);
    for (const release of releases) release();
  }
}

/** Stops waiting for work that takes no signal. */
export function orAbort<Result>(work: Promise<Result>, signal: AbortSignal): Promise<Result> {
  return new Promise((resolve, reject) => {
    const release = onAbort(signal, () => reject(signal.reason));
    work.then(resolve, reject).finally(release);
  });
}
