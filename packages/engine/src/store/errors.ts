import { setTimeout as delay } from "node:timers/promises";
import { codeOf } from "@millrace/model";
import { DrizzleQueryError } from "drizzle-orm";

/** The driver's own error. Drizzle's wrapper quotes the statement's values, which do not belong in a log. */
export function driverError(error: unknown): unknown {
  return error instanceof DrizzleQueryError ? error.cause : error;
}

export function sqlState(error: unknown): string | undefined {
  return codeOf(driverError(error));
}

const passing = [
  // The network's codes.
  /^E(CONN\w+|PIPE|TIMEDOUT|HOST(UNREACH|DOWN)|NET(UNREACH|DOWN|RESET)|NOTFOUND|AI_AGAIN)$/,
  // The driver's. The last three are for a connection that went silent or was cut while it was being made.
  /^(CONNECT(ION)?_\w+|QUE(RY|UE)_TIMEOUT|CANCEL_UNANSWERED|TLS_HANDSHAKE_FAILED|AUTHENTICATION_INCOMPLETE)$/,
  // Postgres's, for: no connection, out of resources, shutting down, cancelled, in conflict, read-only, and too slow.
  /^(08...|53...|57P0.|57014|40P01|40001|55P03|25006|25P0[34])$/,
];

/** Whether the database is away, so that the same call may work later. It may have committed all the same. */
export function isOutage(error: unknown): boolean {
  const cause = driverError(error);
  const noSocket = cause instanceof Error && "syscall" in cause && cause.syscall === "connect";
  return noSocket || passing.some((codes) => codes.test(codeOf(cause) ?? ""));
}

/** Whether the database was there, but the work took longer than it may. */
function isTimeout(error: unknown): boolean {
  return /^(57014|25P0[34]|QUERY_TIMEOUT)$/.test(sqlState(error) ?? "");
}

/** A busy moment can make anything time out, but work that is simply too large would do so for ever. */
const MAX_TIMEOUTS = 5;

/** Repeats `work`, which must be safe to repeat, until the database answers or `giveUp` fires. */
export async function retryOnOutage<T>(work: () => Promise<T>, giveUp?: AbortSignal): Promise<T> {
  let timeouts = 0;
  for (let pauseMs = 50; ; pauseMs = Math.min(pauseMs * 2, 1000)) {
    try {
      return await work();
    } catch (error) {
      if (!isOutage(error) || giveUp?.aborted) throw driverError(error);
      if (isTimeout(error) && ++timeouts === MAX_TIMEOUTS) {
        throw new Error(`it timed out in the database ${timeouts} times`, { cause: driverError(error) });
      }
      await delay(pauseMs);
    }
  }
}
