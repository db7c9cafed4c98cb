import { statSync } from "node:fs";
import type { JsonObject } from "@millrace/model";
import { messageOf } from "@millrace/model";
import { reasonOf } from "../shared/files.ts";
import { type Parent, serve } from "../shared/thread-side.ts";
import { create } from "./create.ts";
import { extract } from "./extract.ts";
import type { ArchiveJob } from "./job.ts";
import { ArchiveError, exit } from "./job.ts";
import { list } from "./list.ts";

const operations: Record<ArchiveJob["operation"], (job: ArchiveJob, parent: Parent) => Promise<JsonObject>> = {
  create,
  extract,
  list,
};

function checkSource({ sourcePath, operation }: ArchiveJob): void {
  let isFile: boolean;
  try {
    isFile = statSync(sourcePath).isFile();
  } catch (error) {
    throw new ArchiveError(exit.noSource, `cannot read ${sourcePath}: ${reasonOf(error)}`);
  }
  if (!isFile && operation !== "create") throw new ArchiveError(exit.settings, "source must be a file");
}

function durationText(ms: number): string {
  return ms < 1000 ? `${Math.ceil(ms)}ms` : `${Number((ms / 1000).toFixed(2))}s`;
}

await serve<ArchiveJob>(async (job, parent) => {
  const { operation, source } = job;
  const startMs = performance.now();
  try {
    checkSource(job);
    const result = await operations[operation](job, parent);
    const duration = durationText(performance.now() - startMs);
    parent.write(`${JSON.stringify({ operation, source, ...result, duration }, null, 2)}\n`);
    return { exitCode: 0 };
  } catch (error) {
    const exitCode = error instanceof ArchiveError ? error.exitCode : exit[operation === "list" ? "verify" : operation];
    return {
      exitCode,
      message: `archive: cannot ${operation} ${operation === "create" ? "from " : ""}${source}: ${messageOf(error)}`,
    };
  }
});
