import type { Json } from "@millrace/model";
import { type Limits, messageOf, overLimit, Refusal } from "@millrace/model";

/** This is far beyond real use, and far below the depth that overflows a stack here or in Postgres. */
const MAX_NESTING = 500;

function checkCount(values: number, limits: Limits): void {
  if (values > limits.requestValues)
    throw new Refusal(
      "too_large",
      "REQUEST_TOO_LARGE",
      `the body holds too many values; ${overLimit(limits, "requestValues")}`,
    );
}

/** Measures JSON without building it. Each name and value but the first comes after one of `[{,:`. */
function checkShape(text: string, limits: Limits): void {
  let [depth, values, inString] = [0, 0, false];
  for (let at = 0; at < text.length; at += 1) {
    const character = text[at];
    if (character === '"') inString = !inString;
    else if (inString) at += character === "\\" ? 1 : 0;
    else if (character === "," || character === ":") values += 1;
    else if (character === "]" || character === "}") depth -= 1;
    else if (character === "[" || character === "{") {
      values += 1;
      depth += 1;
      if (depth > MAX_NESTING)
        throw new Refusal("invalid", "INVALID_REQUEST", `the body nests more than ${MAX_NESTING} levels deep`);
    }
  }
  checkCount(values, limits);
}

function readForm(text: string, limits: Limits): Json {
  let pairs = 1;
  for (let at = text.indexOf("&"); at >= 0; at = text.indexOf("&", at + 1)) pairs += 1;
  checkCount(pairs * 2, limits);
  return Object.fromEntries(new URLSearchParams(text));
}

function decode(bytes: Buffer): string {
  // PowerShell saves JSON as UTF-16. The decoder drops any byte-order mark, and replaces what is not text.
  const bom = bytes.subarray(0, 2).toString("hex");
  return new TextDecoder(bom === "fffe" ? "utf-16le" : bom === "feff" ? "utf-16be" : "utf-8").decode(bytes);
}

/** Reads a body as JSON whatever its type, since `curl -d` calls everything a form. */
export function readBody(bytes: unknown, contentType: string | undefined, limits: Limits): Json {
  const text = Buffer.isBuffer(bytes) ? decode(bytes).trim() : "";
  if (text === "") return {};
  if (contentType?.toLowerCase().startsWith("application/x-www-form-urlencoded") && !text.startsWith("{")) {
    return readForm(text, limits);
  }
  checkShape(text, limits);
  try {
    return JSON.parse(text);
  } catch (error) {
    throw new Refusal("invalid", "INVALID_REQUEST", `the body is not JSON: ${messageOf(error)}`);
  }
}
