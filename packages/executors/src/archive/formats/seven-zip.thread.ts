import { realpathSync } from "node:fs";
import { basename, dirname } from "node:path";
import loadSevenZip, { type SevenZipModule } from "7z-wasm";
import { type Parent, serve } from "../../shared/thread-side.ts";
import type { SevenZipJob } from "./seven-zip.ts";

/** Gives 7-Zip its three standard streams. The ones that it comes with move one byte for each call. */
function connectStreams({ FS }: SevenZipModule, parent: Parent, complain: (text: string) => void): void {
  let held: Uint8Array = new Uint8Array();
  const read = (room: Uint8Array): number => {
    if (held.length === 0) held = parent.read();
    const chunk = held.subarray(0, room.length);
    room.set(chunk);
    held = held.subarray(chunk.length);
    return chunk.length;
  };
  const writeWith =
    (take: (chunk: Uint8Array) => void) =>
    (chunk: Uint8Array): number => {
      take(chunk);
      return chunk.length;
    };
  const streams = [read, writeWith(parent.write), writeWith((chunk) => complain(Buffer.from(chunk).toString()))];
  for (const [descriptor, move] of streams.entries()) {
    const call = (_stream: unknown, heap: Int8Array, offset: number, length: number): number =>
      move(new Uint8Array(heap.buffer, heap.byteOffset + offset, length));
    const device = FS.makedev(80, descriptor);
    FS.registerDevice(device, { read: call, write: call });
    FS.mkdev(`/dev/stream${descriptor}`, 0o666, device);
    FS.open(`/dev/stream${descriptor}`, descriptor === 0 ? "r" : "w");
  }
}

/** Makes the job's files visible, and gives the words that name them. */
function mountFiles({ FS, NODEFS }: SevenZipModule, { archive, except = [] }: SevenZipJob): string[] {
  if (archive === undefined) return [];
  const path = realpathSync(archive);
  FS.mkdir("/in");
  FS.mount(NODEFS, { root: dirname(path) }, "/in");
  FS.writeFile("/except", except.join("\n"));
  // -spd: a * or ? in a name is no wildcard.
  return ["-spd", "-x@/except", "--", `/in/${basename(path)}`];
}

function explain(complaints: string): string {
  if (/password/i.test(complaints)) return "the password is wrong or missing";
  if (/unexpected end/i.test(complaints)) return "it is cut off";
  const words = complaints
    .replace(/ERRORS?:|\/in\//g, "")
    .replace(/\s+/g, " ")
    .trim();
  return `it is damaged, or of another format (${words})`;
}

await serve<SevenZipJob>(async (job, parent) => {
  const sevenZip = await loadSevenZip({ noFSInit: true });
  let complaints = "";
  const write = (data: Uint8Array | string): void => {
    // It would go on with the next entry, and the reader would take that as proof of the last.
    if (complaints.includes("ERROR")) throw new Error(explain(complaints));
    parent.write(data);
  };
  connectStreams(sevenZip, { ...parent, write }, (text) => {
    complaints = (complaints + text).slice(0, 1000);
  });
  const status: unknown = sevenZip.callMain([...job.words, ...mountFiles(sevenZip, job)]);
  return status === 0 ? { exitCode: 0 } : { exitCode: 1, message: explain(complaints) };
});
