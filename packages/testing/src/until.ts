import { setTimeout as delay } from "node:timers/promises";

type Absent = undefined | null | false | "" | 0;

/** Polls until `probe` gives something. The deadline only turns a hang into a message. */
export async function until<T>(
  what: string | (() => string),
  probe: () => T | Absent | Promise<T | Absent>,
  deadlineMs = 60_000,
): Promise<T> {
  const deadline = performance.now() + deadlineMs;
  for (let pauseMs = 10; ; pauseMs = Math.min(pauseMs * 1.3, 100)) {
    const value = await probe();
    if (value) return value;
    if (performance.now() > deadline) {
      throw new Error(`timed out waiting for ${typeof what === "function" ? what() : what}`);
    }
    await delay(pauseMs);
  }
}
