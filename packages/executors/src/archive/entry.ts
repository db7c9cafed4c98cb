import { posix } from "node:path";

export type Bytes = AsyncIterable<Uint8Array>;

/** One member of an archive, of any format. */
export interface Entry {
  name: string;
  /** A `special` one is a device or a pipe. */
  kind: "file" | "folder" | "symlink" | "hardlink" | "special";
  /** Undefined if it is known only once the content has been read. */
  size: number | undefined;
  /** Permission bits. */
  mode: number;
  modified: Date;
  /** Where a link leads. */
  target: string;
  /** A file's content. It can be read once, and only before the next entry is asked for. */
  content(): Bytes;
}

export const defaultMode = { file: 0o644, folder: 0o755 };

export async function* noContent(): Bytes {}

/** Reads content to its end, and counts it. */
export async function drain(content: Bytes): Promise<number> {
  let bytes = 0;
  for await (const chunk of content) bytes += chunk.length;
  return bytes;
}

/** The content of an entry that stands for a symbolic link. */
export async function linkTarget(content: Bytes): Promise<string> {
  const chunks: Uint8Array[] = [];
  for await (const chunk of content) {
    chunks.push(chunk);
    if (Buffer.concat(chunks).length > 4096) throw new Error("a link's target is longer than a path can be");
  }
  return Buffer.concat(chunks).toString();
}

/** The parts of an entry's name, as a relative path. It starts with `..` if it climbs out. */
export function partsOf(name: string): string[] {
  return posix
    .normalize(name.replace(/^\/+/, ""))
    .split("/")
    .filter((part) => part !== "" && part !== ".");
}
