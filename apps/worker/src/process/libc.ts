import koffi from "koffi";

type Call<Args extends unknown[]> = (...args: Args) => number;

/** The system's C library, as far as starting a process needs it. A `Buffer` stands for an opaque structure. */
export interface Libc {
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

/** Ends with null. */
type CStrings = (string | null)[];

const library = koffi.load(null);

export const libc: Libc = {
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
export function adoptOrphans(): void {
  const SET_CHILD_SUBREAPER = 36;
  if (process.platform === "linux") library.func("int prctl(int, ...)")(SET_CHILD_SUBREAPER, "unsigned long", 1);
}

export const SPAWN_SETSIGDEF = 0x04;
export const SPAWN_SETSID: number = process.platform === "darwin" ? 0x400 : 0x80;
export const F_SETFL = 4;
export const WNOHANG = 1;
