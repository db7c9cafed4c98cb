import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { scriptFlow, waitFor } from "@millrace/testing/flows";
import { until } from "@millrace/testing/until";
import { request } from "undici";

export const bearer = (token) => ({ authorization: `Bearer ${token}` });
export const basic = (user, password) => ({
  authorization: `Basic ${Buffer.from(`${user}:${password}`).toString("base64")}`,
});

/** One request, with exactly these headers: `fetch` would add some of a browser's, and drop `Host`. */
export async function send(url, { method, headers = {}, body, dispatcher } = {}) {
  const raw = body === undefined || typeof body === "string" ? body : JSON.stringify(body);
  const answer = await request(url, {
    method: method ?? (raw === undefined ? "GET" : "POST"),
    headers,
    body: raw,
    dispatcher,
  });
  const text = await answer.body.text();
  const isJson = String(answer.headers["content-type"]).startsWith("application/json");
  return { status: answer.statusCode, headers: answer.headers, text, body: isJson ? JSON.parse(text) : undefined };
}

/** A flow whose step writes its `MAXQ_API` and its environment to a folder, and runs until `go` is there. */
export function heldFlow(folder) {
  const code = `env > "${folder}/env"; echo "$MAXQ_API"; echo "$MAXQ_API" > "${folder}/api.new"; mv "${folder}/api.new" "${folder}/api"`;
  return scriptFlow("held", { hold: `${code}\n${waitFor(`${folder}/go`)}` });
}

export function scriptApiIn(folder) {
  const file = join(folder, "api");
  return until("the step's MAXQ_API", () => existsSync(file) && readFileSync(file, "utf8").trim());
}
