import { closeSync, fchmodSync, fsyncSync, mkdirSync, openSync, renameSync, statSync } from "node:fs";
import { dirname } from "node:path";
import type { JsonObject } from "@millrace/model";
import { reasonOf, temporaryBeside } from "../shared/files.ts";
import type { Parent } from "../shared/thread-side.ts";
import { writeAll } from "./bytes.ts";
import type { Bytes, Entry } from "./entry.ts";
import { type Format, formatNamed, formatOfPath, unknownFormat } from "./format.ts";
import { compress } from "./formats/compression.ts";
import { writeTar } from "./formats/tar.ts";
import type { ArchiveJob } from "./job.ts";
import { ArchiveError, exit } from "./job.ts";
import { verify } from "./read.ts";
import { walk } from "./walk.ts";

export async function create(job: ArchiveJob, parent: Parent): Promise<JsonObject> {
  const format = formatToWrite(job);
  const temporary = temporaryBeside(job.destinationPath);
  const counts = { filesAdded: 0, bytesArchived: 0 };
  function* entries(): Generator<Entry> {
    const leaveOut = [job.destinationPath, temporary];
    for (const entry of walk(job, { leaveOut, hardLinks: format.layout === "tar", warn: parent.warn })) {
      counts.filesAdded++;
      counts.bytesArchived += entry.size ?? 0;
      yield entry;
    }
  }
  if (job.dryRun) {
    for (const _ of entries());
  } else {
    parent.unfinished(temporary);
    await save(temporary, job.destinationPath, encode(entries(), format, job.compressionLevel));
    if (job.verifyIntegrity)
      await verify({ path: temporary, format, isGuess: false, password: "", limits: job.limits });
    renameSync(temporary, job.destinationPath);
  }
  return { destination: job.destination, ...counts, verifyPerformed: job.verifyIntegrity && !job.dryRun, errors: [] };
}

function formatToWrite(job: ArchiveJob): Format {
  const format = job.format ? formatNamed(job.format) : formatOfPath(job.destination);
  if (format === undefined) return unknownFormat(`the name "${job.destination}" does not say which format to write`);
  if (format.layout === "7z" || format.layout === "rar" || (format.layout === "tar" && format.compression === "lz4")) {
    throw new ArchiveError(exit.format, "7z, rar and tar.lz4 can be read but not written; use zip, or another tar");
  }
  if (format.layout === "single" && !statSync(job.sourcePath).isFile()) {
    throw new ArchiveError(exit.settings, `${format.compression} holds one file; for a folder, use a tar or a zip`);
  }
  if (job.destinationPath === job.sourcePath) throw new ArchiveError(exit.settings, "destination is the source itself");
  return format;
}

async function* encode(entries: Generator<Entry>, format: Format, level: number): Bytes {
  if (format.layout === "tar") {
    return yield* format.compression ? compress(format.compression, writeTar(entries), level) : writeTar(entries);
  }
  if (format.layout !== "single") return yield* (await import("./formats/zip.ts")).writeZip(entries);
  const [file] = entries;
  if (file === undefined) throw new Error("include and exclude leave nothing to compress");
  yield* compress(format.compression, file.content(), level);
}

async function save(temporary: string, destination: string, bytes: Bytes): Promise<void> {
  const file = openFor(temporary, destination);
  try {
    for await (const chunk of bytes) writeAll(file, chunk);
    // Otherwise a power cut after the rename could leave neither the old archive nor the new one.
    fsyncSync(file);
  } finally {
    closeSync(file);
  }
}

function openFor(temporary: string, destination: string): number {
  try {
    mkdirSync(dirname(destination), { recursive: true });
    const old = statSync(destination, { throwIfNoEntry: false });
    if (old && !old.isFile()) throw new Error("it is not a file");
    const file = openSync(temporary, "wx");
    // The new archive keeps the old one's mode, so that a private backup stays private.
    if (old) fchmodSync(file, old.mode & 0o777);
    return file;
  } catch (error) {
    throw new ArchiveError(exit.destination, `cannot write ${destination}: ${reasonOf(error)}`);
  }
}
