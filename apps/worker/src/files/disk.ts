import { randomUUID } from "node:crypto";
import { closeSync, openSync } from "node:fs";
import { access, link, mkdir, readFile, rm, writeFile } from "node:fs/promises";
import { constants } from "node:os";
import { join } from "node:path";

/** Where a worker keeps its copies of runs' folders. */
export interface Disk {
  /** It lasts as long as the files do, so it tells whether a worker has the ones that another left. */
  id: string;
  root: string;
  release(): void;
}

export function exists(path: string): Promise<boolean> {
  return access(path).then(
    () => true,
    () => false,
  );
}

async function idOf(runsDir: string): Promise<string> {
  const path = join(runsDir, ".disk");
  const known = await readFile(path, "utf8").catch(() => undefined);
  if (known) return known;
  await mkdir(runsDir, { recursive: true });
  const id = randomUUID();
  const draft = `${path}.${id}`;
  await writeFile(draft, id, { flush: true });
  // Of two workers that start at once, the first link wins. Some file systems have no links.
  await link(draft, path).catch(() => writeFile(path, id, { flag: "wx" }).catch(() => {}));
  await rm(draft);
  return readFile(path, "utf8");
}

/** The kernel frees the lock when its process ends, however that comes about. Returns undefined if another has it. */
async function tryLock(path: string): Promise<(() => void) | undefined> {
  const EXCLUSIVE_NONBLOCKING = 2 | 4;
  const { default: koffi } = await import("koffi");
  const flock: (fd: number, operation: number) => number = koffi.load(null).func("int flock(int, int)");
  const fd = openSync(path, "a");
  const isTaken = flock(fd, EXCLUSIVE_NONBLOCKING) !== 0 && koffi.errno() === constants.errno.EWOULDBLOCK;
  if (!isTaken) return () => closeSync(fd);
  closeSync(fd);
  return undefined;
}

/**
 * Two workers with one home would undo each other's uncommitted changes, so each after the first takes a numbered folder.
 * A one-shot command's runs are its alone.
 */
export async function takeDisk(runsDir: string, solo: boolean): Promise<Disk> {
  const id = await idOf(runsDir);
  if (solo) return { id, root: runsDir, release: () => {} };
  for (let number = 1; ; number += 1) {
    const suffix = number === 1 ? "" : `/${number}`;
    await mkdir(runsDir + suffix, { recursive: true });
    const release = await tryLock(join(runsDir + suffix, ".lock"));
    if (release) return { id: id + suffix, root: runsDir + suffix, release };
  }
}

/** The roots that workers have taken in this folder. */
export async function diskRoots(runsDir: string): Promise<string[]> {
  const roots = [runsDir];
  while (await exists(`${runsDir}/${roots.length + 1}`)) roots.push(`${runsDir}/${roots.length + 1}`);
  return roots;
}
