import type { FileHandle } from "node:fs/promises";

/** `writeFile` takes a chunk in four calls, and each waits for a thread that is busy with hashing. */
export async function writeWhole(file: FileHandle, data: Buffer): Promise<void> {
  for (let done = 0; done < data.length; ) done += (await file.write(data, done)).bytesWritten;
}

/** It is shorter if the file ends first. `readFile` would take it in pieces, and copy them. */
export async function readWindow(file: FileHandle, start: number, end: number): Promise<Buffer> {
  const window = Buffer.allocUnsafe(end - start);
  let length = 0;
  while (length < window.length) {
    const { bytesRead } = await file.read(window, length, window.length - length, start + length);
    if (bytesRead === 0) break;
    length += bytesRead;
  }
  return window.subarray(0, length);
}
