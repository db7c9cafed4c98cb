import { closeSync, existsSync, constants as fileFlags, openSync } from "node:fs";
import { constants } from "node:os";
import { getSystemErrorName } from "node:util";
import koffi from "koffi";
import type { SpawnCommand } from "./protocol.ts";

type Call<Args extends unknown[]> = (...args: Args) => number;

/** The system's C library, as far as starting a process needs it. A `Buffer` stands for an opaque structure. */
interface Libc {
  spawn: Call<[pid: Int32Array, path: string, actions: Buffer, attributes: Buffer, argv: CStrings, env: CStrings]>;
  initAttributes: Call<[attributes: Buffer]>;
  setFlags: Call<[attributes: Buffer, flags: number]>;
  setDefaultSignals: Call<[attributes: Buffer, signals: Buffer]>;
  fillSignals: Call<[signals: Buffer]>;
  initActions: Call<[actions: Buffer]>;
  addDup: Call<[actions: Buffer, from: number, to: number]>;
  destroyActions: Call<[actions: Buffer]>;
  fcntl: Call<[fd: number, command: number, type: "int", value: number]>;
  waitpid: Call<[pid: number, status: Int32Array, options: number]>;
}

/** The last element must be null. */
type CStrings = (string | null)[];

const library = koffi.load(null);

const libc: Libc = {
  spawn: library.func("int posix_spawn(int *, const char *, void *, void *, const char **, const char **)"),
  initAttributes: library.func("int posix_spawnattr_init(void *)"),
  setFlags: library.func("int posix_spawnattr_setflags(void *, short)"),
  setDefaultSignals: library.func("int posix_spawnattr_setsigdefault(void *, void *)"),
  fillSignals: library.func("int sigfillset(void *)"),
  initActions: library.func("int posix_spawn_file_actions_init(void *)"),
  addDup: library.func("int posix_spawn_file_actions_adddup2(void *, int, int)"),
  destroyActions: library.func("int posix_spawn_file_actions_destroy(void *)"),
  fcntl: library.func("int fcntl(int, int, ...)"),
  waitpid: library.func("int waitpid(int, int *, int)"),
};

/** Makes this process the parent of its descendants' orphans. Only Linux can. */
function adoptOrphans(): void {
  const SET_CHILD_SUBREAPER = 36;
  if (process.platform === "linux") library.func("int prctl(int, ...)")(SET_CHILD_SUBREAPER, "unsigned long", 1);
}

const SPAWN_SETSIGDEF = 0x04;
const SPAWN_SETSID: number = process.platform === "darwin" ? 0x400 : 0x80;
const F_SETFL = 4;
const WNOHANG = 1;

// Node's spawn forks, which copies its page tables and then throws them away: about two fifths of the cost of
// running a short command. posix_spawn copies nothing. A process that uses this must have no other children.

export type OnExit = (code: number | null, signal: NodeJS.Signals | null) => void;

const { EACCES, ENOENT, ENOEXEC } = constants.errno;
const structure = (): Buffer => Buffer.alloc(1024);
const [attributes, actions, allSignals] = [structure(), structure(), structure()];
const emptyInput = openSync("/dev/null", "r");
const children = new Map<number, OnExit>();
const result = new Int32Array(1);

libc.initAttributes(attributes);
libc.setFlags(attributes, SPAWN_SETSID | SPAWN_SETSIGDEF);
// Node ignores SIGPIPE, and a step would inherit that.
libc.fillSignals(allSignals);
libc.setDefaultSignals(attributes, allSignals);

const signalNames = Object.keys(constants.signals).filter((name): name is NodeJS.Signals => name.startsWith("SIG"));

// If the worker were a container's first process it would inherit orphans, and Node never reaps processes that it did
// not start.
adoptOrphans();
process.on("SIGCHLD", () => {
  for (let pid = libc.waitpid(-1, result, WNOHANG); pid > 0; pid = libc.waitpid(-1, result, WNOHANG)) {
    const [status = 0] = result;
    const number = status & 0x7f;
    const signal = signalNames.find((name) => constants.signals[name] === number);
    const onExit = children.get(pid);
    children.delete(pid);
    if (signal) onExit?.(null, signal);
    else onExit?.(number === 0 ? status >> 8 : 128 + number, null);
  }
});

function systemError(code: string): Error {
  return Object.assign(new Error(code), { code });
}

/** Finds and starts the program as `execvp` does, but searches the child's own `PATH`. */
function execute([program = "", ...args]: string[], env: Record<string, string>): number {
  const variables = Object.entries(env).map(([name, value]) => `${name}=${value}`);
  // C would silently truncate a string at a NUL.
  if (program === "" || [program, ...args, ...variables].some((text) => text.includes("\0")))
    throw systemError("ERR_INVALID_ARG_VALUE");
  const run = (path: string, words: string[]): number =>
    libc.spawn(result, path, actions, attributes, [...words, null], [...variables, null]);

  const folders = (env.PATH ?? "/usr/bin:/bin").split(":");
  let errno: number = ENOENT;
  for (const path of program.includes("/") ? [program] : folders.map((folder) => `${folder || "."}/${program}`)) {
    if (!existsSync(path)) continue;
    errno = run(path, [program, ...args]);
    // The file is a script without a #! line, so sh runs it.
    if (errno === ENOEXEC) errno = run("/bin/sh", ["/bin/sh", path, ...args]);
    if (errno !== EACCES) break;
  }
  if (errno !== 0) throw systemError(getSystemErrorName(-errno));
  return result[0] ?? 0;
}

/** Starts a program in a session of its own, with an empty input, and returns its process id. */
export function spawn({ argv, cwd, env, pipes }: SpawnCommand, onExit: OnExit): number {
  const outputs: number[] = [];
  libc.initActions(actions);
  try {
    // Without O_NONBLOCK this would hang if the worker had just died. The child needs them blocking.
    for (const path of pipes) outputs.push(openSync(path, fileFlags.O_WRONLY | fileFlags.O_NONBLOCK));
    for (const fd of outputs) libc.fcntl(fd, F_SETFL, "int", 0);
    for (const [target, fd] of [emptyInput, ...outputs].entries()) libc.addDup(actions, fd, target);
    process.chdir(cwd);
    const pid = execute(argv, env);
    children.set(pid, onExit);
    return pid;
  } finally {
    process.chdir("/");
    libc.destroyActions(actions);
    for (const fd of outputs) closeSync(fd);
  }
}
