import { Scope, textOf, type Value } from "./scope.ts";

const passedOn =
  /^(PATH|HOME|USER|SHELL|TMPDIR|TERM|EDITOR|VISUAL|LANG|TZ|LD_LIBRARY_PATH|XDG_(CONFIG|DATA|CACHE)_HOME|(LC|DAGU?)_.*)$/;

/** Linux refuses an argument or a variable of 128 KiB. The rest is room for the name. */
const MAX_STRING_BYTES = 128 * 1024 - 512;
/** macOS refuses 1 MiB in all, arguments included. */
const MAX_TOTAL_BYTES = process.platform === "darwin" ? 800_000 : 1_800_000;

/** The lowest layer of a run's variables. */
export function systemScope(variables: Iterable<[string, Value]>): Scope {
  const scope = new Scope();
  for (const [name, value] of variables) scope.set(name, value, passedOn.test(name) ? "ambient" : "withheld");
  return scope;
}

/** Whether a process can be given this text as one argument or variable. */
export function fitsProcess(text: string): boolean {
  return text.length * 3 < MAX_STRING_BYTES || Buffer.byteLength(text) < MAX_STRING_BYTES;
}

/** Leaves out what would keep a process from starting, the largest values first. */
function trimmed(env: Record<string, string>): Record<string, string> {
  let totalBytes = 0;
  for (const name in env) {
    const text = env[name] ?? "";
    if (fitsProcess(text) && !text.includes("\0")) totalBytes += name.length + Buffer.byteLength(text) + 10;
    else delete env[name];
  }
  if (totalBytes <= MAX_TOTAL_BYTES) return env;
  for (const [name, text] of Object.entries(env).sort(([, a], [, b]) => b.length - a.length)) {
    if (totalBytes <= MAX_TOTAL_BYTES) break;
    totalBytes -= name.length + Buffer.byteLength(text) + 10;
    delete env[name];
  }
  return env;
}

/** A step's environment: the flow's variables, and of the system's the common ones and those that are `named`. */
export function stepEnvironment(scope: Scope, named: Iterable<string>): Record<string, string> {
  const env = { ...scope.exported() };
  for (const name of named) {
    const binding = scope.get(name);
    if (binding?.reach === "withheld") env[name] = textOf(binding.value);
  }
  return trimmed(env);
}

/** The flow's variables over all of the system's. */
export function wholeEnvironment(scope: Scope): Record<string, string> {
  return trimmed(Object.fromEntries([...scope.variables()].map(([name, value]) => [name, textOf(value)])));
}
