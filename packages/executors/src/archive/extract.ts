import type { JsonObject } from "@millrace/model";
import type { Parent } from "../shared/thread-side.ts";
import { Destination } from "./destination.ts";
import { drain, type Entry, partsOf } from "./entry.ts";
import { type ArchiveJob, EntryError, exit, filterOf } from "./job.ts";
import { readEntries, sourceArchive, verify } from "./read.ts";

// Bounds the summary of an archive whose every entry fails.
const MAX_ERRORS = 1000;

export async function extract(job: ArchiveJob, parent: Parent): Promise<JsonObject> {
  const archive = await sourceArchive(job);
  if (job.verifyIntegrity) await verify(archive);
  const destination = job.dryRun ? undefined : new Destination(job.destinationPath, job.overwrite, parent);
  const passes = filterOf(job);
  const counts = { filesExtracted: 0, bytesExtracted: 0, filesSkipped: 0 };
  const errors: string[] = [];
  let failures = 0;
  let garbled: string | undefined;

  const place = async (entry: Entry): Promise<void> => {
    const path = pathFor(entry.name, job);
    if (entry.kind === "folder" && (path === "" || !job.preservePaths)) return;
    if (path === "" || entry.kind === "special" || !passes(path)) {
      counts.filesSkipped++;
      return;
    }
    if (path.includes("\uFFFD")) garbled ??= path;
    const target = entry.kind === "hardlink" ? pathFor(entry.target, job) : entry.target;
    const bytes = await (destination?.add(path, { ...entry, target }) ?? entry.size ?? drain(entry.content()));
    counts.bytesExtracted += bytes;
    if (entry.kind !== "folder") counts.filesExtracted++;
  };

  for await (const entry of readEntries(archive)) {
    await place(entry).catch((error: unknown) => {
      if (!(error instanceof EntryError)) throw error;
      const message = `${entry.name}: ${error.message}`;
      if (!job.continueOnError) throw new EntryError(error.exitCode, message);
      if (++failures <= MAX_ERRORS) errors.push(message);
    });
  }
  destination?.finish();
  if (garbled) parent.warn(`archive: some names are not in UTF-8 and were changed, such as ${garbled}`);
  if (failures > MAX_ERRORS) errors.push(`and ${failures - MAX_ERRORS} more`);
  return { destination: job.destination, ...counts, verifyPerformed: job.verifyIntegrity, errors };
}

/** An entry's path below the destination, which is empty if nothing is left of it. */
function pathFor(name: string, { stripComponents, preservePaths }: ArchiveJob): string {
  const parts = partsOf(name);
  if (parts[0] === "..") throw new EntryError(exit.extract, "it leads outside the destination");
  return parts
    .slice(stripComponents)
    .slice(preservePaths ? 0 : -1)
    .join("/");
}
