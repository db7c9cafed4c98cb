import { isJsonObject, parseJson } from "@millrace/model/json";

/** Asks an API whether it has lost this installation's database too. Any other answer, or none, is a no. */
export async function apiConfirmsOutage(url: string, installationId: string, patienceMs: number): Promise<boolean> {
  try {
    const response = await fetch(`${url}/readyz`, { signal: AbortSignal.timeout(patienceMs) });
    const answer = parseJson(await response.text());
    return isJsonObject(answer) && answer.outage === true && answer.installation === installationId;
  } catch {
    return false;
  }
}
