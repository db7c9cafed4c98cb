import { get, type IncomingMessage } from "node:http";
import { text } from "node:stream/consumers";
import type { ConnectionOptions } from "node:tls";
import { isJsonObject, parseJson } from "@millrace/model";

/**
 * Asks an API whether it cannot reach this installation's database either. Any other answer, or none, returns false.
 */
export async function apiConfirmsOutage(
  url: string,
  installationId: string,
  timeoutMs: number,
  trust: ConnectionOptions = {},
): Promise<boolean> {
  try {
    const ask = url.startsWith("https:") ? (await import("node:https")).get : get;
    // Use a new connection, since a pooled one may lead to an API that has gone.
    const options = { ...trust, agent: false, signal: AbortSignal.timeout(timeoutMs) };
    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      ask(`${url}/readyz`, options, resolve).on("error", reject);
    });
    const answer = parseJson(await text(response));
    return isJsonObject(answer) && answer.outage === true && answer.installation === installationId;
  } catch {
    return false;
  }
}
