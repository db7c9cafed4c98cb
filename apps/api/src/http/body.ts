import { messageOf, Refusal } from "@millrace/model/errors";
import type { Json } from "@millrace/model/json";

/** Far beyond real use, and far below what overflows a stack here or in Postgres. */
const MOST_NESTING = 500;

function nestsTooDeeply(text: string): boolean {
  let depth = 0;
  let inString = false;
  for (let at = 0; at < text.length && depth <= MOST_NESTING; at += 1) {
    const character = text[at];
    if (inString && character === "\\") at += 1;
    else if (character === '"') inString = !inString;
    else if (!inString && (character === "[" || character === "{")) depth += 1;
    else if (!inString && (character === "]" || character === "}")) depth -= 1;
  }
  return depth > MOST_NESTING;
}

function decode(bytes: Buffer): string {
  // PowerShell saves JSON as UTF-16. The decoder drops any byte-order mark, and replaces what is not text.
  const mark = bytes.subarray(0, 2).toString("hex");
  return new TextDecoder(mark === "fffe" ? "utf-16le" : mark === "feff" ? "utf-16be" : "utf-8").decode(bytes);
}

/** Reads a body as JSON whatever its type, since `curl -d` calls everything a form. */
export function readBody(bytes: unknown, contentType: string | undefined): Json {
  const text = Buffer.isBuffer(bytes) ? decode(bytes).trim() : "";
  if (text === "") return {};
  if (contentType?.toLowerCase().startsWith("application/x-www-form-urlencoded") && !text.startsWith("{")) {
    return Object.fromEntries(new URLSearchParams(text));
  }
  if (nestsTooDeeply(text))
    throw new Refusal(400, "INVALID_REQUEST", `the body nests more than ${MOST_NESTING} levels deep`);
  try {
    return JSON.parse(text);
  } catch (error) {
    throw new Refusal(400, "INVALID_REQUEST", `the body is not JSON: ${messageOf(error)}`);
  }
}
