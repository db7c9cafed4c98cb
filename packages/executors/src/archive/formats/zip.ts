import { isUtf8 } from "node:buffer";
import { closeSync, fstatSync, openSync, readSync } from "node:fs";
import { ReadableStream, TransformStream } from "node:stream/web";
import { messageOf } from "@millrace/model";
import * as zip from "@zip.js/zip.js";
import { type Bytes, defaultMode, type Entry, linkTarget, noContent } from "../entry.ts";
import { EntryError, exit } from "../job.ts";

const typeBits = { file: 0o100000, folder: 0o040000, symlink: 0o120000 };

zip.configure({ useWebWorkers: false });

/** A `Blob` of a file would do, but on Node 20 it is wrong past 4 GiB. */
class FileReader extends zip.Reader<number> {
  private readonly file: number;

  constructor(file: number) {
    super(file);
    this.file = file;
    this.size = fstatSync(file).size;
  }

  override readUint8Array(position: number, length: number): Uint8Array {
    const chunk = new Uint8Array(Math.max(0, Math.min(length, this.size - position)));
    return chunk.subarray(0, readSync(this.file, chunk, 0, chunk.length, position));
  }
}

export async function* readZip(path: string, password: string): AsyncGenerator<Entry> {
  const file = openSync(path, "r");
  const reader = new zip.ZipReader(new FileReader(file), {
    checkCrc32: true,
    password: password || undefined,
    // Each name is checked later, when its entry is extracted.
    filenameValidation: "tolerant",
    // Many tools write UTF-8 names without saying so.
    decodeText: (bytes) => (isUtf8(bytes) ? Buffer.from(bytes).toString() : undefined),
  });
  try {
    for await (const member of reader.getEntriesGenerator()) yield await entryOf(member);
  } catch (error) {
    throw new Error(`it is damaged, or not a zip (${messageOf(error)})`);
  } finally {
    closeSync(file);
  }
}

async function entryOf(member: zip.Entry): Promise<Entry> {
  // Some Windows tools separate folders by backslashes.
  const name = member.msDosCompatible ? member.filename.replaceAll("\\", "/") : member.filename;
  const isFolder = member.directory || name.endsWith("/");
  const written = member.msDosCompatible ? 0 : (member.unixMode ?? 0) & 0o777;
  const mode = written || defaultMode[isFolder ? "folder" : "file"];
  const entry = { name, size: 0, mode, modified: member.lastModDate, target: "", content: noContent };
  if (member.directory || isFolder) return { ...entry, kind: "folder" };
  if (member.symlink) return { ...entry, kind: "symlink", target: await linkTarget(contentOf(member)) };
  return { ...entry, kind: "file", size: member.uncompressedSize, content: () => contentOf(member) };
}

async function* contentOf(member: zip.FileEntry): Bytes {
  let bytes = 0;
  try {
    for await (const chunk of outputOf((writable) => member.getData(writable))) {
      bytes += chunk.length;
      if (bytes > member.uncompressedSize) throw new Error("it is longer than it says");
      yield chunk;
    }
  } catch (error) {
    const reason = messageOf(error);
    if (reason === zip.ERR_ENCRYPTED || reason === zip.ERR_INVALID_PASSWORD)
      throw new Error("the password is wrong or missing");
    throw new EntryError(exit.extract, `it cannot be unpacked (${reason})`);
  }
}

export function writeZip(entries: Iterable<Entry>): Bytes {
  return outputOf(async (writable) => {
    const writer = new zip.ZipWriter(writable);
    for (const { name, kind, size = 0, mode, modified, target, content } of entries) {
      const options = {
        lastModDate: modified,
        unixMode: mode | typeBits[kind === "folder" || kind === "symlink" ? kind : "file"],
      };
      if (kind === "folder") await writer.add(`${name}/`, undefined, { ...options, directory: true });
      else if (kind === "symlink") await writer.add(name, new zip.TextReader(target), { ...options, level: 0 });
      else {
        // When the library knows the size, it uses zip64 only where that is needed.
        const sized = { readable: ReadableStream.from(content()), size };
        await writer.add(name, sized, options);
      }
    }
    await writer.close();
  });
}

/** What `produce` writes to a stream. Its failure is the reader's, even after the last byte. */
async function* outputOf(produce: (writable: WritableStream<Uint8Array>) => Promise<unknown>): Bytes {
  let fail = (_error: unknown): void => {};
  const { readable, writable } = new TransformStream<Uint8Array, Uint8Array>({
    start(controller): void {
      fail = (error) => controller.error(error);
    },
  });
  const produced = produce(writable);
  produced.catch(fail);
  yield* readable;
  await produced;
}
