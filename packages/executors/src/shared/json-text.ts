import { parseJson } from "@millrace/model/json";
import type { Filler } from "../executor.ts";

/** Fills in a JSON document. If it is valid as written, its references are inside strings, and values stay there. */
export function fillJsonText(written: string, fill: Filler): Promise<string> {
  if (parseJson(written) === undefined) return fill.text(written);
  return fill.text(written, (value) => JSON.stringify(value).slice(1, -1));
}

/** Decodes a text that may have been saved with a byte-order mark, as UTF-8 or UTF-16. */
export function decodeText(bytes: Uint8Array): string {
  const mark = Buffer.from(bytes.subarray(0, 2)).toString("hex");
  return new TextDecoder(mark === "fffe" ? "utf-16le" : mark === "feff" ? "utf-16be" : "utf-8").decode(bytes);
}
