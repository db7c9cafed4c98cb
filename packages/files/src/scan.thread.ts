import { lstatSync, readdirSync, type Stats } from "node:fs";
import { parentPort } from "node:worker_threads";
import { messageOf } from "@millrace/model";
import { exclusionMatcher } from "./globs.ts";
import { childOf, nameOf, needsBytes, onDisk } from "./paths.ts";
import type { ScanAnswer, ScanRequest } from "./scan.ts";
import { isGone, kindOf } from "./stat.ts";

// Blocking calls are several times quicker than the others, and in this thread they cannot delay a heartbeat.

/** A step that is still running may remove what has just been listed. */
function unlessGone<T>(look: () => T): T | undefined {
  try {
    return look();
  } catch (error) {
    if (isGone(error)) return undefined;
    throw error;
  }
}

function namesIn(folder: string | Buffer): string[] {
  const names = readdirSync(folder);
  return names.some(needsBytes) ? readdirSync(folder, "buffer").map(nameOf) : names;
}

function scan({ id, root, exclude, maxFiles }: ScanRequest): ScanAnswer {
  const isExcluded = exclusionMatcher(exclude);
  const paths: string[] = [];
  const numbers: number[] = [];
  const folders = [""];
  for (const folder of folders) {
    for (const name of unlessGone(() => namesIn(onDisk(root, folder))) ?? []) {
      const path = childOf(folder, name);
      if (isExcluded(path, name)) continue;
      const stat: Stats | undefined = unlessGone(() => lstatSync(onDisk(root, path)));
      const kind = kindOf(stat);
      if (!stat || !kind) continue;
      if (paths.push(path) > maxFiles) return { id, isOverLimit: true };
      numbers.push(stat.mode, stat.size, stat.mtimeMs, stat.ctimeMs, stat.ino, stat.nlink);
      if (kind === "folder") folders.push(path);
    }
  }
  // One string and one array cross to the other thread far quicker than many small values.
  return { id, paths: paths.join("\0"), numbers: Float64Array.from(numbers) };
}

parentPort?.on("message", (request: ScanRequest) => {
  try {
    parentPort?.postMessage(scan(request));
  } catch (error) {
    parentPort?.postMessage({ id: request.id, fault: messageOf(error) } satisfies ScanAnswer);
  }
});
