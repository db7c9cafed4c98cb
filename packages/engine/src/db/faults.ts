import { setTimeout as delay } from "node:timers/promises";
import { codeOf } from "@millrace/model/errors";
import { DrizzleQueryError } from "drizzle-orm";

/** The driver's own error. Drizzle's wrapper quotes the statement's values, which do not belong in a log. */
export function driverError(error: unknown): unknown {
  return error instanceof DrizzleQueryError ? error.cause : error;
}

export function sqlState(error: unknown): string | undefined {
  return codeOf(driverError(error));
}

// The network's codes, the driver's, and Postgres's for: no connection, out of resources, shutting down,
// cancelled, deadlock, read-only, and idle for too long.
const passing =
  /^(E(CONN\w+|PIPE|TIMEDOUT|HOSTUNREACH|NETUNREACH|NOTFOUND|AI_AGAIN)|CONNECT(ION)?_\w+|QUE(RY|UE)_TIMEOUT|08...|53...|57P0.|57014|40P01|25006|25P03)$/;

/** Whether the database is away, so that the same call may work later. It may have committed all the same. */
export function isOutage(error: unknown): boolean {
  const cause = driverError(error);
  const noSocket = cause instanceof Error && "syscall" in cause && cause.syscall === "connect";
  return noSocket || passing.test(codeOf(cause) ?? "");
}

/** Repeats `work`, which must be safe to repeat, until the database answers or `giveUp` fires. */
export async function persist<T>(work: () => Promise<T>, giveUp?: AbortSignal): Promise<T> {
  for (let pauseMs = 50; ; pauseMs = Math.min(pauseMs * 2, 1000)) {
    try {
      return await work();
    } catch (error) {
      if (!isOutage(error) || giveUp?.aborted) throw driverError(error);
      await delay(pauseMs);
    }
  }
}
