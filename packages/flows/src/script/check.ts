import { access, constants, open, stat } from "node:fs/promises";
import { dirname, join, resolve } from "node:path";
import { codeOf, messageOf } from "@millrace/model";

/** What the names of script flows, their steps and their step ids must match. */
export const SCRIPT_NAME = /^[A-Za-z0-9_-]+$/;

export function stepScriptPath(flowFolder: string, stepName: string): string {
  return join(flowFolder, "steps", stepName, "step.sh");
}

/** Explains why a script cannot be started, and how to fix it. */
export async function scriptFault(path: string): Promise<string | undefined> {
  try {
    if (!(await stat(path)).isFile()) return `${path} is not a file; put an executable script there`;
  } catch (error) {
    const isMissing = codeOf(error) === "ENOENT" || codeOf(error) === "ENOTDIR";
    return isMissing ? `${path} does not exist; put an executable script there` : messageOf(error);
  }
  return (await isExecutable(path)) ? undefined : `${path} is not executable; run chmod +x on it`;
}

/** Explains why a script's `#!` line fails, and how to fix it. The system's own error would blame the script's path. */
export async function interpreterFault(path: string): Promise<string | undefined> {
  const head = await readHead(path);
  if (/^(efbbbf2321|(fffe)?23002100|(feff)?00230021)/.test(head.toString("hex", 0, 6))) {
    return `${path} has a byte-order mark before its #! line, or is in UTF-16; save it as UTF-8 without a mark`;
  }
  const [line = ""] = head.toString("utf8").split("\n");
  if (!line.startsWith("#!")) return undefined;
  if (line.includes("\r"))
    return `${path} has Windows (CRLF) line ends; save it with LF line ends, or run dos2unix on it`;
  const [interpreter = ""] = line.slice(2).trim().split(/\s/);
  if (interpreter === "" || (await isExecutable(resolve(dirname(path), interpreter)))) return undefined;
  return `${path} needs the interpreter ${interpreter}, which is missing on this machine; install it or change the #! line`;
}

function isExecutable(path: string): Promise<boolean> {
  return access(path, constants.X_OK).then(
    () => true,
    () => false,
  );
}

/** Empty if the file cannot be read. */
async function readHead(path: string): Promise<Buffer> {
  const file = await open(path, constants.O_RDONLY | constants.O_NONBLOCK).catch(() => undefined);
  try {
    const head = await file?.read(Buffer.alloc(512), 0, 512, 0).catch(() => undefined);
    return head ? head.buffer.subarray(0, head.bytesRead) : Buffer.alloc(0);
  } finally {
    await file?.close();
  }
}
