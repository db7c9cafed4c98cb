import { type Dirent, lstatSync, readdirSync } from "node:fs";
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

/** Returns what a folder holds, and how to reach each. Names are checked for odd bytes once a folder, and not once a file. */
function list(root: string, folder: string): [Dirent<string | Buffer>[], (name: string) => string | Buffer] {
  const place = onDisk(root, folder);
  const plain = unlessGone(() => readdirSync(place, { withFileTypes: true })) ?? [];
  if (typeof place === "string" && !needsBytes(plain.map(({ name }) => name).join()))
    return [plain, (name) => `${place}/${name}`];
  const exact = unlessGone(() => readdirSync(place, { withFileTypes: true, encoding: "buffer" })) ?? [];
  return [exact, (name) => onDisk(root, childOf(folder, name))];
}

/** A share goes by the name, since a place in the list could change between two threads' looks at it. */
function shareOf(name: string, shares: number): number {
  let sum = 0;
  for (let place = 0; place < name.length; place += 1) sum += name.charCodeAt(place);
  return sum % shares;
}

function scan({ id, root, exclude, maxFiles, share, shares }: ScanRequest): ScanAnswer {
  const isExcluded = exclusionMatcher(exclude);
  const paths: string[] = [];
  const numbers: number[] = [];
  const folders = [""];
  for (const folder of folders) {
    const [entries, reach] = list(root, folder);
    for (const entry of entries) {
      const name = typeof entry.name === "string" ? entry.name : nameOf(entry.name);
      const [isOwn, isFolder] = [shareOf(name, shares) === share, entry.isDirectory()];
      const path = childOf(folder, name);
      if (!(isOwn || isFolder) || isExcluded(path, name)) continue;
      if (isFolder) folders.push(path);
      const stat = isOwn ? unlessGone(() => lstatSync(reach(name))) : undefined;
      if (!stat || !kindOf(stat)) continue;
      if (paths.push(path) > maxFiles) return { id, isOverLimit: true };
      numbers.push(stat.mode, stat.size, stat.mtimeMs, stat.ctimeMs, stat.ino, stat.nlink);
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
