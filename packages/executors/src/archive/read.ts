import { statSync } from "node:fs";
import { type Limits, messageOf, overLimit } from "@millrace/model";
import { ByteReader, fileBytes } from "./bytes.ts";
import { type Bytes, drain, type Entry } from "./entry.ts";
import {
  type Format,
  formatNamed,
  formatOfBytes,
  formatOfPath,
  SNIFF_BYTES,
  unknownFormat,
  unpackedName,
} from "./format.ts";
import { decompress } from "./formats/compression.ts";
import { readSevenZip } from "./formats/seven-zip.ts";
import { readTar } from "./formats/tar.ts";
import type { ArchiveJob } from "./job.ts";
import { ArchiveError, exit } from "./job.ts";

export interface Archive {
  path: string;
  format: Format;
  /** A single compressed file may turn out to be a tar. */
  isGuess: boolean;
  password: string;
  limits: Limits;
}

/** The job's source, with its format: the one that is set, else by the first bytes, else by the name. */
export async function sourceArchive({ sourcePath: path, format, password, limits }: ArchiveJob): Promise<Archive> {
  if (format) return { path, format: formatNamed(format), isGuess: false, password, limits };
  const file = new ByteReader(fileBytes(path, Math.min(SNIFF_BYTES, statSync(path).size)));
  const found = formatOfBytes(await file.peek(SNIFF_BYTES).finally(() => file.close()));
  const named = formatOfPath(path);
  const detected: Format | undefined =
    found?.layout === "single" && named?.layout === "tar" ? { ...found, layout: "tar" } : (found ?? named);
  return { path, format: detected ?? unknownFormat("its format is not known"), isGuess: true, password, limits };
}

/** The entries in the order in which they are stored, up to the limits. */
export async function* readEntries(archive: Archive): AsyncGenerator<Entry> {
  const { limits } = archive;
  let entries = 0;
  let bytes = 0;
  const count = (more: number): void => {
    bytes += more;
    if (bytes > limits.archiveBytes)
      throw new Error(`it unpacks to too many bytes: ${overLimit(limits, "archiveBytes")}`);
  };
  async function* counted(content: Bytes): Bytes {
    for await (const chunk of content) {
      count(chunk.length);
      yield chunk;
    }
  }
  for await (const entry of allEntries(archive)) {
    if (++entries > limits.archiveEntries)
      throw new Error(`it has too many entries: ${overLimit(limits, "archiveEntries")}`);
    // Every reader enforces the size that an entry states.
    count(entry.size ?? 0);
    yield entry.size === undefined ? { ...entry, content: () => counted(entry.content()) } : entry;
  }
}

export async function verify(archive: Archive): Promise<void> {
  try {
    for await (const entry of readEntries(archive)) await drain(entry.content());
  } catch (error) {
    throw new ArchiveError(exit.verify, `verification failed: ${messageOf(error)}`);
  }
}

async function* allEntries({ path, format, isGuess, password }: Archive): AsyncGenerator<Entry> {
  if (format.layout !== "tar" && format.layout !== "single") {
    if (format.layout !== "zip") return yield* readSevenZip(path, password);
    return yield* (await import("./formats/zip.ts")).readZip(path, password);
  }
  const { size, mode, mtime: modified } = statSync(path);
  const stream = new ByteReader(
    format.compression ? decompress(format.compression, path, size) : fileBytes(path, size),
  );
  try {
    if (format.layout === "tar" || (isGuess && formatOfBytes(await stream.peek(SNIFF_BYTES))?.layout === "tar")) {
      return yield* readTar(stream.rest(), format.compression === undefined);
    }
    const content = (): Bytes => stream.rest();
    yield {
      name: unpackedName(path),
      kind: "file",
      size: undefined,
      mode: mode & 0o777,
      modified,
      target: "",
      content,
    };
  } finally {
    await stream.close();
  }
}
