import { isUtf8 } from "node:buffer";

// A file's name is any bytes, and a path here is a string. In a name that is not UTF-8, each byte above 127 becomes a
// private-use character. So do the bytes of a name that holds such a character already.

const ESCAPE_BASE = 0x10ff00;
const ESCAPES = /[\u{10FF80}-\u{10FFFF}]/u;

/** Whether a name that was read as UTF-8 may have lost something, and must be read as bytes. */
export function needsBytes(name: string): boolean {
  return name.includes("\uFFFD") || ESCAPES.test(name);
}

export function nameOf(bytes: Buffer): string {
  const text = bytes.toString();
  if (isUtf8(bytes) && !ESCAPES.test(text)) return text;
  return Array.from(bytes, (byte) => String.fromCodePoint(byte < 0x80 ? byte : ESCAPE_BASE + byte)).join("");
}

export function bytesOf(path: string): string | Buffer {
  if (!ESCAPES.test(path)) return path;
  const encode = (character: string): Buffer =>
    ESCAPES.test(character) ? Buffer.of((character.codePointAt(0) ?? 0) - ESCAPE_BASE) : Buffer.from(character);
  return Buffer.concat(Array.from(path, encode));
}

/** A path below `root`, as the file system's calls take it. */
export function onDisk(root: string, path: string): string | Buffer {
  return bytesOf(path === "" ? root : `${root}/${path}`);
}

export function parentOf(path: string): string {
  return path.slice(0, Math.max(0, path.lastIndexOf("/")));
}

export function childOf(folder: string, name: string): string {
  return folder === "" ? name : `${folder}/${name}`;
}

/** Whether a stored path stays inside its folder. */
export function isInside(path: string): boolean {
  return path === "" || !/(^|\/)\.{0,2}(\/|$)|\0/.test(path);
}
