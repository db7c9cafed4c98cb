import { createReadStream } from "node:fs";
import { stat } from "node:fs/promises";
import { buffer } from "node:stream/consumers";
import { ifMissing } from "@millrace/files/look";
import type { RunReport } from "../executor.ts";
import type { Attachment } from "./smtp.ts";

// Servers refuse much more, and an alarm with shortened logs is better than none.
const MAX_LOG_BYTES = 7 * 2 ** 20;

interface Log {
  filename: string;
  path: string;
  size: number;
}

/** Each log that is not empty. If they are too large together, the longest keep only their ends. */
export async function logAttachments(run: RunReport): Promise<Attachment[]> {
  const logs: Log[] = [];
  for (const step of run.steps) {
    for (const stream of ["stdout", "stderr"] as const) {
      const path = await step.log(stream);
      const size = path === null ? 0 : (await stat(path).catch(ifMissing))?.size;
      const filename = `${step.name.replace(/[^\p{L}\p{N}_.-]+/gu, "_")}.${stream}.log`;
      if (path !== null && size) logs.push({ filename, path, size });
    }
  }
  const mostBytes = fairShare(logs.map(({ size }) => size));
  const attachments: Attachment[] = [];
  for (const log of logs) attachments.push({ filename: log.filename, content: await ending(log, mostBytes) });
  return attachments;
}

/** The length to which logs must be cut for all of them to fit. */
function fairShare(sizes: number[]): number {
  let room = MAX_LOG_BYTES;
  for (const [index, size] of sizes.toSorted((a, b) => a - b).entries()) {
    const share = Math.floor(room / (sizes.length - index));
    if (size > share) return share;
    room -= size;
  }
  return MAX_LOG_BYTES;
}

async function ending({ path, size }: Log, mostBytes: number): Promise<Buffer> {
  const start = Math.max(0, size - mostBytes);
  const content = await buffer(createReadStream(path, { start, end: size - 1 }));
  return start === 0 ? content : Buffer.concat([Buffer.from(`[the first ${start} bytes are left out]\n`), content]);
}
