import { createHash, randomUUID } from "node:crypto";
import { stringify, v7 } from "uuid";

/** Ordered by time, so that new rows share the last pages of an index. */
export function newId(): string {
  return v7();
}

export function isId(text: string): boolean {
  return /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/i.test(text);
}

export function sha256(text: string): string {
  return createHash("sha256").update(text).digest("hex");
}

/** An attempt's id is a hash of its token, so the token itself is stored nowhere. */
export function attemptIdOf(token: string): string {
  const bytes = createHash("sha256").update(token).digest();
  bytes.writeUInt8((bytes.readUInt8(6) & 0x0f) | 0x80, 6);
  bytes.writeUInt8((bytes.readUInt8(8) & 0x3f) | 0x80, 8);
  return stringify(bytes);
}

export function newAttemptToken(): string {
  return randomUUID().replaceAll("-", "");
}
