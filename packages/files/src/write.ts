import type { FileHandle } from "node:fs/promises";

/** `writeFile` takes a chunk in four calls, and each waits for a thread that is busy with hashing. */
export async function writeWhole(file: FileHandle, data: Buffer): Promise<void> {
  for (let done = 0; done < data.length; ) done += (await file.write(data, done)).bytesWritten;
}
