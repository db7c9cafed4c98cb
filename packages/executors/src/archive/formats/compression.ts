import { type Duplex, pipeline } from "node:stream";
import { ReadableStream } from "node:stream/web";
import { createGunzip, createGzip } from "node:zlib";
import { codeOf, messageOf } from "@millrace/model";
import { inChunks } from "../../shared/thread.ts";
import { fileBytes } from "../bytes.ts";
import type { Bytes } from "../entry.ts";
import type { Compression } from "../format.ts";
import { sevenZip } from "./seven-zip.ts";

const chunkSize = 256 * 1024;
const sevenZipTypes = { bz2: "-tbzip2", xz: "-txz", zst: "-tzstd" };

/** `level` is for gzip and bzip2, and -1 is the default. */
export async function* compress(compression: Compression, input: Bytes, level: number): Bytes {
  if (compression === "gz") return yield* through(input, createGzip({ level, chunkSize }));
  if (compression === "lz4") return yield* (await import("./lz4.ts")).compressLz4(input);
  if (compression === "zst") {
    const { compressStream } = await import("zstd-stream");
    // It has room for one block of output for each chunk, and would lose the rest of a longer one.
    return yield* await compressStream(ReadableStream.from(inChunks(input, 64 * 1024)));
  }
  // The dictionary is that of `xz -4`. Packing needs about twelve times as much memory.
  const dictionary = compression === "xz" ? "-md=4m" : `-md=${level < 1 ? 9 : level}00000b`;
  yield* sevenZip({ words: ["a", sevenZipTypes[compression], dictionary, "-mmt=1", "-si", "-so", "-an"] }, input);
}

export async function* decompress(compression: Compression, path: string, size: number): Bytes {
  if (compression === "lz4") return yield* (await import("./lz4.ts")).decompressLz4(fileBytes(path, size));
  // zstd-stream would not notice that a stream is cut off.
  if (compression !== "gz") return yield* sevenZip({ words: ["x", sevenZipTypes[compression], "-so"], archive: path });
  try {
    yield* through(fileBytes(path, size), createGunzip({ chunkSize }));
  } catch (error) {
    throw codeOf(error)?.startsWith("Z_") ? new Error(`it is damaged, or not gzip (${messageOf(error)})`) : error;
  }
}

/** A failure on either side reaches whoever reads the result. */
function through(input: Bytes, transform: Duplex): Bytes {
  return pipeline(input, transform, () => {});
}
