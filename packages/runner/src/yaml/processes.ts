import { randomUUID } from "node:crypto";
import { rmSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { fillForeignSource, fillShellSource, type ShellSource, type SourceOptions } from "../values/commands.ts";
import { fitsProcess } from "../values/environment.ts";
import type { Evaluator } from "../values/evaluate.ts";
import { endsInShell, isShell, singleQuoted } from "../values/words.ts";
import { type ActionResult, resultOfExit } from "./ending.ts";
import type { Process, StopController } from "./halt.ts";
import { isNixShell } from "./shells.ts";

/** Where and how a process runs: all but what it is. */
export interface LaunchOptions extends Omit<Process, "argv"> {
  stopper: StopController;
  tempDir: string;
}

export async function runProgram(
  argv: string[],
  { stopper, cwd, env, stdout, stderr }: LaunchOptions,
): Promise<ActionResult> {
  return resultOfExit(await stopper.launch({ argv, cwd, env, stdout, stderr }));
}

async function runFile(text: string, words: string[], launch: LaunchOptions): Promise<ActionResult> {
  const extension = words.some((word) => /^(pwsh|powershell)$/.test(basename(word))) ? ".ps1" : "";
  const path = join(launch.tempDir, `script-${randomUUID()}${extension}`);
  writeFileSync(path, text, { mode: 0o700 });
  try {
    return await runProgram(
      isNixShell(words) ? [...words, "--run", `bash ${singleQuoted(path)}`] : [...words, path],
      launch,
    );
  } finally {
    rmSync(path, { force: true });
  }
}

/** Values go through the environment, which other users cannot list, unless it is too small or may be replaced on the way. */
function withCarriedValues(
  { source, carriers }: ShellSource,
  [program = ""]: string[],
  launch: LaunchOptions,
): [string, LaunchOptions] {
  const prelude = carriers.prelude();
  if (prelude === "") return [source, launch];
  if (!fitsProcess(prelude) || !(isShell(program) || basename(program) === "env")) return [prelude + source, launch];
  return [source, { ...launch, env: { ...launch.env, ...carriers.variables() } }];
}

async function fill(
  written: string,
  options: SourceOptions,
  words: string[],
  evaluator: Evaluator,
  launch: LaunchOptions,
): Promise<[string, LaunchOptions]> {
  if (isNixShell(words) || endsInShell(words))
    return withCarriedValues(await fillShellSource(written, evaluator, options), words, launch);
  const ownArguments = words.some((word) => /^([gmn]?awk|perl)$/.test(basename(word)));
  return [await fillForeignSource(written, evaluator, { ...options, ownArguments }), launch];
}

export async function runCommand(
  written: string,
  shell: string[],
  evaluator: Evaluator,
  launch: LaunchOptions,
  options: SourceOptions = { oneLine: true },
): Promise<ActionResult> {
  const [source, filledLaunch] = await fill(written, options, shell, evaluator, launch);
  if (!fitsProcess(source)) return runFile(source, shell, filledLaunch);
  return runProgram([...shell, isNixShell(shell) ? "--run" : "-c", source], filledLaunch);
}

export async function runScript(
  written: string,
  interpreter: string[],
  evaluator: Evaluator,
  launch: LaunchOptions,
): Promise<ActionResult> {
  const [source, filledLaunch] = await fill(written, { oneLine: false }, interpreter, evaluator, launch);
  return runFile(source, interpreter, filledLaunch);
}
