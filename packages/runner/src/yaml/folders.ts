import { mkdir } from "node:fs/promises";
import { messageOf } from "@millrace/model";
import type { AttemptContext, AttemptFiles, FileSecrets } from "../attempt-context.ts";
import type { Scope } from "../values/scope.ts";
import { Vault } from "../values/vault.ts";
import { isCleaningUp, type RunSetup, SetupCache } from "./run-setup.ts";

// Which of the runs' folders an attempt works in: its run's own, and those that its values point into.

/** The secrets in an attempt's files. `current` gives its run's setup once that has been derived. */
export function fileSecrets(context: AttemptContext, current: () => RunSetup | undefined): FileSecrets {
  // A secret is asked for while a folder is being restored, so deriving its owner's setup must not wait for a folder.
  const files: AttemptFiles = { open: async () => {}, openMentioned: async () => {}, useSecrets: () => {} };
  return {
    known: () => current()?.vault.labelled() ?? [],
    read: (label) =>
      new Vault(context.host.locations).read(
        label,
        new SetupCache().access({ ...context, files }).setups.findSecretOwner,
      ),
  };
}

/** The handlers of a run that went wrong run even if its files are gone, since one of them may be what tells people. */
async function unlessCleaningUp(
  opening: Promise<void>,
  { claim, records, stop }: AttemptContext,
  { workspaceDir }: RunSetup,
): Promise<void> {
  try {
    await opening;
  } catch (error) {
    if (!isCleaningUp(claim.run) || stop.aborted) throw error;
    records.note("warn", `${claim.step.name} runs without some of the run's files: ${messageOf(error)}`);
    await mkdir(workspaceDir, { recursive: true });
  }
}

export async function openRunFolders(setup: RunSetup, context: AttemptContext): Promise<void> {
  const { files } = context;
  for (const { run, area, place } of setup.folders)
    await unlessCleaningUp(files.open(run, area, place), context, setup);
  await unlessCleaningUp(
    files.openMentioned([setup.workingDir, ...setup.scope.textsAbove(setup.system)]),
    context,
    setup,
  );
  if (setup.workingDir.startsWith(`${setup.workspaceDir}/`)) await mkdir(setup.workingDir, { recursive: true });
}

/** `names` are those that the step refers to, which may be variables of a parent's. */
export function openStepFolders(
  scope: Scope,
  names: Iterable<string>,
  setup: RunSetup,
  context: AttemptContext,
): Promise<void> {
  return unlessCleaningUp(
    context.files.openMentioned([...scope.textsAbove(setup.scope), ...scope.textsOf(names)]),
    context,
    setup,
  );
}
