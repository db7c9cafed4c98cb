import { createHash, randomUUID } from "node:crypto";
import { access, constants, open, realpath, rename, rm, stat } from "node:fs/promises";
import { dirname, join, relative, sep } from "node:path";
import { codeOf, Refusal } from "@millrace/model";

const faults: Record<string, string> = {
  EROFS: "the flows folder is on a read-only volume",
  EACCES: "the server's user may not write there",
  EPERM: "the server's user may not write there",
  ENOSPC: "the flows volume is full",
  EDQUOT: "the flows volume is full",
  EBUSY: "it is mounted on its own; mount its folder instead",
};

export function versionOf(bytes: Uint8Array): string {
  return createHash("sha256").update(bytes).digest("hex");
}

/** Returns a temporary path, with a name that no flow can have. */
export function draftPath(folder: string): string {
  return join(folder, `.millrace-${randomUUID()}`);
}

/** Returns why a file or folder cannot be changed, or null if it can. */
export async function whyReadOnly(root: string, path: string): Promise<string | null> {
  try {
    const real = await realpath(path);
    if (relative(await realpath(root), real).split(sep)[0] === "..") return "it is a link that leaves the flows folder";
    const stats = await stat(real);
    for (const each of stats.isDirectory() ? [real] : [real, dirname(real)]) await access(each, constants.W_OK);
    // The system would let root write regardless.
    return stats.mode & 0o222 ? null : "it is marked as read-only";
  } catch (error) {
    if (codeOf(error) === "ENOENT") return null;
    const fault = faults[codeOf(error) ?? ""];
    if (fault === undefined) throw error;
    return fault;
  }
}

/** Changes `path`, or says why that cannot be done. */
export async function changing<T>(root: string, path: string, change: () => Promise<T>): Promise<T> {
  const refusal = (why: string): Refusal => new Refusal("conflict", "READ_ONLY", `nothing was changed: ${why}`);
  const why = await whyReadOnly(root, path);
  if (why !== null) throw refusal(why);
  try {
    return await change();
  } catch (error) {
    const fault = faults[codeOf(error) ?? ""];
    throw fault === undefined ? error : refusal(fault);
  }
}

/** Readers see the old content or the new, never a part. Links to the file, and its mode, stay. */
export async function replaceFile(path: string, bytes: Uint8Array): Promise<void> {
  const real = await realpath(path);
  const { mode, uid, gid } = await stat(real);
  const draft = draftPath(dirname(real));
  try {
    const file = await open(draft, "wx", 0o600);
    try {
      await file.writeFile(bytes);
      if (process.getuid?.() === 0) await file.chown(uid, gid).catch(() => {});
      await file.chmod(mode);
      await file.sync();
    } finally {
      await file.close();
    }
    await rename(draft, real);
  } finally {
    await rm(draft, { force: true });
  }
}
