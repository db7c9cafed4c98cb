import { isUtf8 } from "node:buffer";
import { UserError } from "@millrace/model";

/** Bytes that are not text in an encoding that can be told for certain. */
export class EncodingError extends UserError {
  readonly line: number;
  readonly reason: string;

  constructor(path: string, line: number, reason: string) {
    super(`${path}:${line}: ${reason}`);
    this.line = line;
    this.reason = reason;
  }
}

const CURE = "save the file as UTF-8";

/** The text of a file, without a byte-order mark and with LF line ends. It reads UTF-8 and UTF-16. */
export function decodeText(bytes: Uint8Array, path: string): string {
  const buffer = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
  if (["fffe0000", "0000feff"].includes(buffer.toString("hex", 0, 4))) {
    throw new EncodingError(path, 1, `this file is in UTF-32; ${CURE}`);
  }
  const order = utf16Order(buffer);
  const text = plainText(order ? fromUtf16(buffer, order, path) : fromUtf8(buffer, path));
  const flaw = text.search(UNSTORABLE);
  if (flaw >= 0) {
    throw new EncodingError(path, lineCount(text.slice(0, flaw)), `this line holds bytes that are not text; ${CURE}`);
  }
  return text;
}

/** NUL and half a surrogate pair, which neither Postgres nor an environment can hold. */
export const UNSTORABLE = /[\0\p{Surrogate}]/u;

/** Drops a byte-order mark and makes every line end LF. */
export function plainText(text: string): string {
  return text.replace(/^\uFEFF+/, "").replace(/\r\n?/g, "\n");
}

function lineCount(text: string): number {
  return plainText(text).split("\n").length;
}

/** Without a byte-order mark, UTF-16 is recognised by the zero byte in each ASCII character. */
function utf16Order(buffer: Buffer): "le" | "be" | undefined {
  const bom = buffer.toString("hex", 0, 2);
  if (bom === "fffe") return "le";
  if (bom === "feff") return "be";
  const sample = buffer.subarray(0, 4096);
  if (!sample.includes(0)) return undefined;
  const zeros = (parity: number): number => sample.filter((byte, index) => byte === 0 && index % 2 === parity).length;
  const lead = zeros(1) - zeros(0);
  if (Math.abs(lead) < sample.length / 8) return undefined;
  return lead > 0 ? "le" : "be";
}

function fromUtf16(buffer: Buffer, order: "le" | "be", path: string): string {
  const whole = Buffer.from(buffer.subarray(0, buffer.length - (buffer.length % 2)));
  const text = (order === "be" ? whole.swap16() : whole).toString("utf16le");
  if (whole.length === buffer.length) return text;
  throw new EncodingError(path, lineCount(text), `this UTF-16 file ends in half a character; ${CURE}`);
}

function fromUtf8(buffer: Buffer, path: string): string {
  if (isUtf8(buffer)) return buffer.toString("utf8");
  const lines = plainText(buffer.toString("latin1")).split("\n");
  const line = lines.findIndex((text) => !isUtf8(Buffer.from(text, "latin1"))) + 1;
  throw new EncodingError(path, line, `this line is not UTF-8, but perhaps Windows-1252 or another code page; ${CURE}`);
}
