import { createHash } from "node:crypto";
import { lstatSync, mkdirSync, realpathSync } from "node:fs";
import { join } from "node:path";
import { messageOf, UserError } from "@millrace/model";

export const ROLE = "millrace";

/** Where an embedded database lives. It has no TCP port, and its socket is below a folder that only its owner can enter. */
export interface Layout {
  root: string;
  data: string;
  sockets: string;
  log: string;
  bootLock: string;
}

export function userId(): number {
  return process.getuid?.() ?? -1;
}

/** Makes a folder that is closed to other users, or checks that it is. */
export function privateFolder(path: string, mode = 0o700): string {
  mkdirSync(path, { recursive: true, mode });
  const stats = lstatSync(path);
  if (!stats.isDirectory() || stats.uid !== userId() || (stats.mode & 0o777 & ~mode) !== 0) {
    throw new UserError(
      `${path} must be a folder of user ${userId()} with mode ${mode.toString(8)}; run as its owner, or mend it`,
    );
  }
  return path;
}

export function layOut(folder: string): Layout {
  let root: string;
  try {
    mkdirSync(folder, { recursive: true, mode: 0o700 });
    root = privateFolder(realpathSync(folder));
  } catch (error) {
    if (error instanceof UserError) throw error;
    throw new UserError(
      `user ${userId()} cannot write to ${folder} (${messageOf(error)}); set MILLRACE_HOME to a writable folder`,
    );
  }
  // A socket's path may have about 100 bytes, and drivers read commas and colons in it as lists and ports.
  const fits = /^[\w./-]{1,72}$/.test(root);
  const hash = createHash("sha256").update(root).digest("hex").slice(0, 16);
  const sockets = join(fits ? root : privateFolder(`/tmp/millrace-${userId()}-${hash}`), "sockets");
  mkdirSync(sockets, { recursive: true, mode: 0o700 });
  return {
    root,
    sockets,
    data: join(root, "data"),
    log: join(root, "postgres.log"),
    bootLock: join(root, "boot.lock"),
  };
}

export function urlOf({ sockets }: Layout, database = "postgres"): string {
  return `postgres://${ROLE}@localhost/${database}?host=${encodeURIComponent(sockets)}&port=5432&sslmode=disable`;
}
