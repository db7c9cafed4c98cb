import { randomUUID } from "node:crypto";
import { rmSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import {
  fillForeignSource,
  fillShellSource,
  type ShellSource,
  type SourceOptions,
} from "@millrace/flows/values/commands";
import { fitsProcess } from "@millrace/flows/values/environment";
import type { Evaluator } from "@millrace/flows/values/evaluate";
import { endsInShell, isShell, singleQuoted } from "@millrace/flows/values/words";
import { type Ending, endingOfExit } from "./ending.ts";
import type { Halt, Process } from "./halt.ts";
import { isNixShell } from "./shells.ts";

/** Where and how a process runs: all but what it is. */
export interface Site extends Omit<Process, "argv"> {
  halt: Halt;
  tempDir: string;
}

export async function runProgram(argv: string[], { halt, cwd, env, stdout, stderr }: Site): Promise<Ending> {
  return endingOfExit(await halt.launch({ argv, cwd, env, stdout, stderr }));
}

async function runFile(text: string, words: string[], site: Site): Promise<Ending> {
  const extension = words.some((word) => /^(pwsh|powershell)$/.test(basename(word))) ? ".ps1" : "";
  const path = join(site.tempDir, `script-${randomUUID()}${extension}`);
  writeFileSync(path, text, { mode: 0o700 });
  try {
    return await runProgram(
      isNixShell(words) ? [...words, "--run", `bash ${singleQuoted(path)}`] : [...words, path],
      site,
    );
  } finally {
    rmSync(path, { force: true });
  }
}

/** Values go through the environment, which other users cannot list, unless it is too small or may be replaced on the way. */
function delivered({ source, carriers }: ShellSource, [program = ""]: string[], site: Site): [string, Site] {
  const prelude = carriers.prelude();
  if (prelude === "") return [source, site];
  if (!fitsProcess(prelude) || !(isShell(program) || basename(program) === "env")) return [prelude + source, site];
  return [source, { ...site, env: { ...site.env, ...carriers.variables() } }];
}

async function fill(
  written: string,
  options: SourceOptions,
  words: string[],
  evaluator: Evaluator,
  site: Site,
): Promise<[string, Site]> {
  if (isNixShell(words) || endsInShell(words))
    return delivered(await fillShellSource(written, evaluator, options), words, site);
  const ownArguments = words.some((word) => /^([gmn]?awk|perl)$/.test(basename(word)));
  return [await fillForeignSource(written, evaluator, { ...options, ownArguments }), site];
}

export async function runCommand(
  written: string,
  shell: string[],
  evaluator: Evaluator,
  site: Site,
  options: SourceOptions = { oneLine: true },
): Promise<Ending> {
  const [source, filledSite] = await fill(written, options, shell, evaluator, site);
  if (!fitsProcess(source)) return runFile(source, shell, filledSite);
  return runProgram([...shell, isNixShell(shell) ? "--run" : "-c", source], filledSite);
}

export async function runScript(
  written: string,
  interpreter: string[],
  evaluator: Evaluator,
  site: Site,
): Promise<Ending> {
  const [source, filledSite] = await fill(written, { oneLine: false }, interpreter, evaluator, site);
  return runFile(source, interpreter, filledSite);
}
