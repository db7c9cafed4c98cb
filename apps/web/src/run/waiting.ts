import type { Waiting } from "../api/types.ts";
import { formatMoment } from "../format.ts";

/** Why something waits, with any time in the reader's own zone. */
export function describeWait({ message, until }: Waiting): string {
  return until === undefined ? message : message.replace(new Date(until).toISOString(), formatMoment(until));
}
