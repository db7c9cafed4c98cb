import { setImmediate as nextTurn } from "node:timers/promises";
import { compressSync, uncompressSync } from "lz4-napi";
import { ByteReader } from "../bytes.ts";
import type { Bytes } from "../entry.ts";
import { Xxh32, xxh32 } from "./xxh32.ts";

// The frame format, around the library's blocks. Its own frame functions need the whole file in memory.
// Its buffers are freed only between turns of the event loop: without a turn for each block, 400 MB took 580 MB.

const MAGIC = 0x184d2204;
const SKIPPABLE_MAGIC = 0x184d2a50;
const STORED = 2 ** 31;
const WINDOW_BYTES = 64 * 1024;
const flags = { version: 0x40, independent: 0x20, blockSums: 0x10, contentSize: 0x08, contentSum: 0x04, dictionary: 1 };

export async function* compressLz4(input: Bytes): Bytes {
  const sizeCode = 6;
  const descriptor = Buffer.of(flags.version | flags.independent | flags.contentSum, sizeCode << 4);
  yield Buffer.concat([uint32(MAGIC), descriptor, Buffer.of(xxh32(descriptor) >>> 8)]);
  const reader = new ByteReader(input);
  const sum = new Xxh32();
  while (!(await reader.atEnd())) {
    const plain = await reader.some(blockBytes(sizeCode));
    sum.update(plain);
    await nextTurn();
    // The library puts the plain length in front.
    const packed = compressSync(Buffer.from(plain.buffer, plain.byteOffset, plain.length)).subarray(4);
    yield* packed.length < plain.length ? [uint32(packed.length), packed] : [uint32(plain.length + STORED), plain];
  }
  yield Buffer.concat([uint32(0), uint32(sum.digest())]);
}

export async function* decompressLz4(input: Bytes): Bytes {
  const reader = new ByteReader(input);
  do {
    const magic = await readUint32(reader);
    if (magic === MAGIC) yield* readFrame(reader);
    else if (magic >>> 4 !== SKIPPABLE_MAGIC >>> 4) throw new Error("it is not in lz4's frame format");
    else for (let left = await readUint32(reader); left > 0; ) left -= (await reader.some(left)).length;
  } while (!(await reader.atEnd()));
}

async function* readFrame(reader: ByteReader): Bytes {
  const [set = 0, sizes = 0] = await reader.peek(2);
  const descriptor = await reader.exactly(2 + (set & flags.contentSize ? 8 : 0) + (set & flags.dictionary ? 4 : 0));
  check((await reader.exactly(1))[0] === ((xxh32(descriptor) >>> 8) & 0xff));
  if (set & flags.dictionary) throw new Error("it needs an lz4 dictionary");
  const mostBytes = blockBytes((sizes >> 4) & 7);
  const sum = new Xxh32();
  let window = Buffer.alloc(0);
  for (let head = await readUint32(reader); head !== 0; head = await readUint32(reader)) {
    check(head % STORED <= mostBytes);
    const block = await reader.exactly(head % STORED);
    if (set & flags.blockSums) check((await readUint32(reader)) === xxh32(block));
    const plain = head >= STORED ? block : unpack(block, mostBytes, window);
    if (!(set & flags.independent))
      window = Buffer.concat([window, plain.subarray(-WINDOW_BYTES)]).subarray(-WINDOW_BYTES);
    sum.update(plain);
    await nextTurn();
    yield plain;
  }
  if (set & flags.contentSum) check((await readUint32(reader)) === sum.digest());
}

function unpack(block: Buffer, mostBytes: number, window: Buffer): Buffer {
  try {
    return uncompressSync(Buffer.concat([uint32(mostBytes), block]), window.length > 0 ? window : undefined);
  } catch {
    throw new Error("it is damaged");
  }
}

function check(holds: boolean): void {
  if (!holds) throw new Error("it is damaged (a checksum or a length is wrong)");
}

function blockBytes(sizeCode: number): number {
  return 256 * 4 ** sizeCode;
}

async function readUint32(reader: ByteReader): Promise<number> {
  return (await reader.exactly(4)).readUInt32LE();
}

function uint32(value: number): Buffer {
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32LE(value);
  return bytes;
}
