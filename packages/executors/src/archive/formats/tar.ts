import { messageOf } from "@millrace/model";
import tar, { type Header } from "tar-stream";
import { type Bytes, drain, type Entry } from "../entry.ts";
import { EntryError, exit } from "../job.ts";

const BLOCK_BYTES = 512;

const kinds: Partial<Record<Header["type"], Entry["kind"]>> = {
  file: "file",
  "contiguous-file": "file",
  directory: "folder",
  symlink: "symlink",
  link: "hardlink",
};

const types = { file: "file", folder: "directory", symlink: "symlink", hardlink: "link", special: "fifo" } as const;

/** With `needsEndMark`, a tar that is cut off between two entries is noticed too. */
export async function* readTar(input: Bytes, needsEndMark: boolean): AsyncGenerator<Entry> {
  const options = { allowUnknownFormat: true, highWaterMark: 16384 };
  const parser = tar.extract(options);
  const members = parser[Symbol.asyncIterator]();
  const fed = feed(input, parser);
  let endOffset = 0;
  try {
    for await (const member of { [Symbol.asyncIterator]: () => members }) {
      const chunks = chunksOf(member);
      endOffset = member.offset + BLOCK_BYTES + Math.ceil(member.header.size / BLOCK_BYTES) * BLOCK_BYTES;
      // The iterator has no `return`, so a reader that stops early leaves the rest to be drained below.
      const content = { [Symbol.asyncIterator]: () => ({ next: () => chunks.next() }) };
      yield entryOf(member.header, content);
      if (member.header.type !== "directory") await drain(content);
    }
  } catch (error) {
    throw explained(error);
  }
  if ((await fed) < endOffset + (needsEndMark ? BLOCK_BYTES : 0)) throw new Error("it is cut off");
}

export async function* writeTar(entries: Iterable<Entry>): Bytes {
  const packer = tar.pack();
  const pack = async (): Promise<void> => {
    for (const { name, kind, size, mode, modified, target, content } of entries) {
      const header = { name: kind === "folder" ? `${name}/` : name, type: types[kind], size, mode, mtime: modified };
      await new Promise<void>((resolve, reject) => {
        const sink = packer.entry({ ...header, linkname: target }, (error) => (error ? reject(error) : resolve()));
        sink.on("error", reject);
        if (kind === "file") void feed(content(), sink);
      });
    }
    packer.finalize();
  };
  pack().catch((error: Error) => packer.destroy(error));
  yield* chunksOf(packer);
}

type Sink = ReturnType<ReturnType<typeof tar.pack>["entry"]>;

/** Writes all of `input`, and gives its length. A failure goes to the sink. */
async function feed(input: Bytes, sink: Sink): Promise<number> {
  let bytes = 0;
  try {
    for await (const chunk of input) {
      bytes += chunk.length;
      if (!sink.write(chunk)) await new Promise<void>((resolve) => sink.once("drain", resolve));
    }
    sink.end(undefined);
  } catch (error) {
    sink.destroy(error instanceof Error ? error : new Error(messageOf(error)));
  }
  return bytes;
}

async function* chunksOf(stream: AsyncIterable<unknown>): AsyncGenerator<Uint8Array> {
  try {
    for await (const chunk of stream) if (chunk instanceof Uint8Array) yield chunk;
  } catch (error) {
    throw explained(error);
  }
}

function explained(error: unknown): unknown {
  if (messageOf(error) === "Unexpected end of data") return new Error("it is cut off");
  return /^Invalid (tar )?header/.test(messageOf(error)) ? new Error("it is damaged, or not a tar") : error;
}

function entryOf({ name, type, size, mode, mtime, linkname, pax }: Header, content: Bytes): Entry {
  const isSparse = type === null || Object.keys(pax ?? {}).some((key) => key.startsWith("GNU.sparse."));
  const kind = isSparse ? "file" : (kinds[type] ?? "special");
  const refuse = (): never => {
    throw new EntryError(exit.extract, "it is a sparse file or of an unknown type; pack it without --sparse");
  };
  return {
    name,
    kind,
    size: kind === "file" ? size : 0,
    mode,
    modified: Number.isNaN(mtime.getTime()) ? new Date(0) : mtime,
    target: linkname ?? "",
    content: isSparse ? refuse : () => content,
  };
}
