import { threadFile } from "@millrace/files/threads";
import { messageOf, UserError } from "@millrace/model";
import type { Context, Outcome, Spec } from "../executor.ts";
import { chooseOperation } from "../shared/commands.ts";
import { resolvePath } from "../shared/files.ts";
import { filledText, flag, glob, listOf, readSettings, section, text, whole } from "../shared/settings.ts";
import { runInThread } from "../shared/thread.ts";
import type { ArchiveJob } from "./job.ts";
import { exit } from "./job.ts";

const operations = { extract: "extract", create: "create", list: "list" } as const;
const off = flag.default(false);

const schema = section({
  source: filledText,
  destination: text.default(""),
  format: text.default(""),
  compressionLevel: whole(-1, 9).default(-1),
  stripComponents: whole(0).default(0),
  preservePaths: flag.default(true),
  include: listOf(glob).default([]),
  exclude: listOf(glob).default([]),
  password: text.default(""),
  overwrite: off,
  followSymlinks: off,
  verifyIntegrity: off,
  continueOnError: off,
  dryRun: off,
});

export async function execute(spec: Spec, context: Context): Promise<Outcome> {
  let job: ArchiveJob;
  try {
    job = await readJob(spec, context);
  } catch (error) {
    return { exitCode: exit.settings, message: messageOf(error) };
  }
  return runInThread(threadFile("archive", import.meta.url), job, context);
}

async function readJob(spec: Spec, context: Context): Promise<ArchiveJob> {
  const operation = await chooseOperation("archive", operations, spec, context);
  const settings = await readSettings("archive", schema, spec.config, context);
  if (operation === "create") {
    if (!settings.destination && !settings.dryRun) throw new UserError("archive: destination is required for create");
    if (settings.password) throw new UserError("archive: password is only for extract and list; create cannot encrypt");
  }
  return {
    ...settings,
    operation,
    destination: settings.destination || (operation === "extract" ? "." : ""),
    sourcePath: resolvePath(context.workingDir, settings.source, context),
    destinationPath: resolvePath(context.workingDir, settings.destination, context),
    limits: context.limits,
  };
}
