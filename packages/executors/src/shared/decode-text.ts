import { UserError } from "@millrace/model";

/** Decodes UTF-8, or UTF-16 with its byte-order mark. A legacy code page is refused, since it cannot be told which. */
export function decodeText(bytes: Uint8Array): string {
  const bom = Buffer.from(bytes.subarray(0, 2)).toString("hex");
  const encoding = bom === "fffe" ? "utf-16le" : bom === "feff" ? "utf-16be" : "utf-8";
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    throw new UserError("the text is neither UTF-8 nor UTF-16; convert it first, for instance with iconv");
  }
}
