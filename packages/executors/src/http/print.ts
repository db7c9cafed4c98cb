import { STATUS_CODES } from "node:http";
import { MASK, parseJson, UserError } from "@millrace/model";
import { decodeText } from "../shared/files.ts";
import type { HttpResponse } from "./client.ts";

type Headers = Record<string, string | string[] | undefined>;

// A JSON body is held in memory and checked on the event loop.
const MAX_JSON_MIB = 64;

export function statusLine({ statusCode, statusText }: HttpResponse): string {
  return `${statusCode} ${statusText || STATUS_CODES[statusCode] || ""}`.trim();
}

export function headText(response: HttpResponse): string {
  const lines = sorted(response.headers).flatMap(([name, values]) => values.map((value) => `${name}: ${value}\r\n`));
  return `${statusLine(response)}\n${lines.join("")}`;
}

export async function jsonText(response: HttpResponse, withHead: boolean): Promise<string> {
  const body = (await wholeBody(response)).trim() || "null";
  if (parseJson(body) === undefined) {
    throw new UserError(`the body of the ${statusLine(response)} answer is not JSON; leave out json to see it`);
  }
  const status = withHead ? response.statusCode : 0;
  const headers = JSON.stringify(withHead ? Object.fromEntries(sorted(response.headers)) : null);
  // The body goes in as it came, so that long integers keep their digits.
  return `{\n  "status_code": ${status},\n  "headers": ${headers},\n  "body": ${body}\n}\n`;
}

/** One side of the exchange, with whatever looks like a credential hidden. */
export function debugText(side: ">" | "<", firstLine: string, headers: Headers): string {
  const isCredential = /auth|cookie|token|key|secret|passw|session|signature/i;
  const lines = sorted(headers).map(
    ([name, values]) => `${name}: ${isCredential.test(name) ? MASK : values.join(", ")}`,
  );
  return [firstLine, ...lines].map((line) => `${side} ${line}\n`).join("");
}

async function wholeBody({ body }: HttpResponse): Promise<string> {
  const chunks: Uint8Array[] = [];
  let bytes = 0;
  for await (const chunk of body) {
    bytes += chunk.length;
    if (bytes > MAX_JSON_MIB * 2 ** 20) {
      throw new UserError(`json takes a body of up to ${MAX_JSON_MIB} MiB; use silent or output for a larger one`);
    }
    chunks.push(chunk);
  }
  return decodeText(Buffer.concat(chunks));
}

function sorted(headers: Headers): [string, string[]][] {
  return Object.keys(headers)
    .sort()
    .map((name) => [name.replace(/(?<=^|-)[a-z]/g, (letter) => letter.toUpperCase()), [headers[name] ?? []].flat()]);
}
