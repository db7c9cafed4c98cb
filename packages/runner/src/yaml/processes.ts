import { randomUUID } from "node:crypto";
import { accessSync, constants, existsSync, rmSync, statSync, writeFileSync } from "node:fs";
import { basename, join, resolve } from "node:path";
import type { Sink } from "@millrace/executors";
import type { Step, YamlFlow } from "@millrace/flows";
import type { Host } from "../attempt-context.ts";
import { fillForeignSource, fillShellSource, type ShellSource, type SourceOptions } from "../values/commands.ts";
import { fitsProcess } from "../values/environment.ts";
import { type Evaluator, evaluateText } from "../values/evaluate.ts";
import { endsInShell, isShell, singleQuoted, splitWords } from "../values/words.ts";
import { type ActionResult, resultOfExit } from "./resolved-step.ts";
import type { Process, StopController } from "./stop-controller.ts";

/** Collects a stream's output up to a limit. If the limit is passed, it keeps nothing. */
export class Capture {
  readonly #maxBytes: number;
  #chunks: Buffer[] = [];
  #bytes = 0;

  constructor(maxBytes: number) {
    this.#maxBytes = maxBytes;
  }

  readonly sink: Sink = (data) => {
    this.#bytes += Buffer.byteLength(data);
    if (this.#bytes > this.#maxBytes) this.#chunks = [];
    else this.#chunks.push(Buffer.from(data));
  };

  /** Returns the text trimmed and without NUL, as a shell would. Returns undefined if the limit was passed. */
  text(): string | undefined {
    return this.#bytes > this.#maxBytes
      ? undefined
      : Buffer.concat(this.#chunks).toString().replaceAll("\0", "").trim();
  }
}

export const discard: Sink = () => {};

/** Returns the machine's shell. It ignores a `SHELL` such as `nologin`, which service accounts often have. */
export function defaultShell({ defaultShell, env }: Host): string[] {
  const chosen = defaultShell || env.DAGU_DEFAULT_SHELL;
  if (chosen) return splitWords(chosen);
  return [env.SHELL && !/\/(nologin|false)$/.test(env.SHELL) ? env.SHELL : "sh"];
}

export function isDirect(shell: string[] | undefined): boolean {
  return shell?.[0] === "direct";
}

function isNixShell([program = ""]: string[]): boolean {
  return basename(program) === "nix-shell";
}

/** The shell of a step, or of the flow's own conditions, with its arguments. `direct` gives the machine's. */
export async function shellOf(
  step: Step | undefined,
  flow: YamlFlow,
  host: Host,
  evaluator: Evaluator,
): Promise<string[]> {
  const written = step?.shell ?? flow.shell;
  const named = written === undefined || isDirect(written) ? undefined : written;
  const words: string[] = [];
  for (const word of named ?? []) words.push(await evaluateText(word, evaluator));
  // The `-c` is dropped here, because it must follow the other options and is wrong for a script file.
  const shell = named ? words.filter((word) => word !== "-c") : defaultShell(host);
  if (isNixShell(shell)) return [...shell, ...(step?.shellPackages ?? []).flatMap((name) => ["-p", name])];
  const stopsAtErrors = (named === undefined || step?.shell === undefined) && endsInShell(shell);
  return stopsAtErrors ? [...shell, "-e"] : shell;
}

const shellWords = new Set(
  `. : [ [[ ! { ( alias bg bind break builtin caller case cd command compgen complete continue coproc declare dirs disown
  echo enable eval exec exit export false fc fg for function getopts hash help history if jobs kill let local logout
  mapfile popd printf pushd pwd read readarray readonly return select set shift shopt source suspend test time times trap
  true type typeset ulimit umask unalias unset until wait while`.split(/\s+/),
);

function isProgram(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return statSync(path).isFile();
  } catch {
    return false;
  }
}

function cannotBeCommand(entry: string, cwd: string, searchPath: string): boolean {
  const word = /^\s*([^\s;&|<>()]*)/.exec(entry)?.[1] ?? "";
  if (word.startsWith("-")) return true;
  if (shellWords.has(word) || !/^[\p{L}\p{N}_.,:/@%+-]+$/u.test(word) || /^\s*(\d+[<>]|\w+\s*\(\))/.test(entry))
    return false;
  if (word.includes("/")) return existsSync(resolve(cwd, word)) && !isProgram(resolve(cwd, word));
  return !searchPath.split(":").some((folder) => isProgram(resolve(cwd, folder, word)));
}

/** Whether a list is one program and its arguments, as it was in older files, because it cannot be several commands. */
export function isProgramAndArguments([first = "", ...rest]: string[], cwd: string, searchPath: string): boolean {
  return /^\S+$/.test(first) && rest.some((entry) => cannotBeCommand(entry, cwd, searchPath));
}

/** Everything that is needed to launch a process, except its arguments. */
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

/**
 * Passes values in the environment, which other users cannot list. If they are too large, or the program may replace
 * the environment, they go in the source.
 */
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
