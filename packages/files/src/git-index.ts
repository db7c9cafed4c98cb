import { hashOf } from "./chunks.ts";

const HEADER_BYTES = 12;
const FIXED_BYTES = 62;
const EXTENDED_FLAG = 0x4000;

/**
 * A hash of what a Git index says, without the times and inode numbers that it keeps of each file. It knows versions 2
 * and 3 with SHA-1, which are the defaults.
 */
export function gitIndexDigest(path: string, index: Buffer): string | undefined {
  if (!/(^|\/)\.git\/(.*\/)?index$/.test(path) || index.length < HEADER_BYTES) return undefined;
  if (index.toString("latin1", 0, 4) !== "DIRC" || ![2, 3].includes(index.readUInt32BE(4))) return undefined;
  const kept: Buffer[] = [];
  let start = HEADER_BYTES;
  for (let left = index.readUInt32BE(8); left > 0; left -= 1) {
    if (start + FIXED_BYTES > index.length) return undefined;
    const end = index.indexOf(0, start + FIXED_BYTES + (index.readUInt16BE(start + 60) & EXTENDED_FLAG ? 2 : 0));
    if (end < 0) return undefined;
    // These are the mode, and then the object's id, the flags and the name.
    kept.push(index.subarray(start + 24, start + 28), index.subarray(start + 40, end + 1));
    start += (end - start + 8) & ~7;
  }
  return hashOf(Buffer.concat(kept)).slice(0, 32);
}
