import { accessSync, constants, existsSync, statSync } from "node:fs";
import { resolve } from "node:path";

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
