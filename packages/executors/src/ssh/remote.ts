import { once } from "node:events";
import { constants } from "node:os";
import { UserError } from "@millrace/model";
import type { Client, ClientCallback, ClientChannel } from "ssh2";
import type { Context } from "../executor.ts";
import { onAbort, orAbort } from "../shared/stopping.ts";

const LAST_WORD_MS = 3000;
const protocolSignals = ["SIGHUP", "SIGINT", "SIGKILL", "SIGQUIT", "SIGTERM", "SIGUSR1", "SIGUSR2"];

// sshd has one process for each connection, so its only other child is this step's command, which leads a group.
const signalSibling = [
  'case $(ps -o comm= -p "$PPID") in *sshd*) ;; *) exit 1 ;; esac',
  'ps -A -o pid= -o ppid= | while read -r pid parent; do [ "$parent" = "$PPID" ] && [ "$pid" != $$ ] && kill "-$1" "-$pid"; done',
  "exit 0",
].join("; ");

export function openChannel(failure: string, request: (done: ClientCallback) => void): Promise<ClientChannel> {
  return new Promise((resolve, reject) => {
    request((error, channel) =>
      error ? reject(new UserError(`ssh: ${failure}: ${error.message}`)) : resolve(channel),
    );
  });
}

/** Runs one command on a channel of its own, and gives its exit code. */
export async function runRemotely(client: Client, user: string, words: string[], context: Context): Promise<number> {
  const channel = await orAbort(start(client, commandLine(words)), context.kill);
  const ended = exitCodeOf(channel, context);
  // The command gets an empty input. After that ssh2 would drop signals, though the protocol allows them.
  const outgoing = Object.assign({}, channel.outgoing);
  channel.eof();
  Object.assign(channel.outgoing ?? {}, outgoing);
  const send = async (signal: string): Promise<void> => {
    // OpenSSH up to 9.7 ignores a request to signal a command of root's.
    if (user === "root" && (await signalByCommand(client, signal))) return;
    channel.signal(protocolSignals.includes(signal) ? signal : "SIGTERM");
  };
  const release = onAbort(context.stop, () => void send(context.stopSignal).catch(() => {}));
  try {
    return await orAbort(ended, context.kill);
  } catch (error) {
    if (!context.kill.aborted) throw error;
    const killed = send("SIGKILL").then(() => ended);
    return await orAbort(killed, AbortSignal.timeout(LAST_WORD_MS)).catch(() => {
      context.warn("ssh: the command did not end when it was killed, and may still be running");
      return 128 + constants.signals.SIGKILL;
    });
  } finally {
    release();
  }
}

function commandLine(words: string[]): string {
  return words.map((word) => (/^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`)).join(" ");
}

function start(client: Client, line: string): Promise<ClientChannel> {
  return openChannel("the server did not start the command", (done) => client.exec(line, done));
}

/** Passes on the output, to its end. */
async function exitCodeOf(channel: ClientChannel, to: Pick<Context, "stdout" | "stderr">): Promise<number> {
  const [[code, signal]] = await Promise.all([
    once(channel.on("data", to.stdout), "close"),
    once(channel.stderr.on("data", to.stderr), "close"),
  ]);
  if (code === undefined) throw new UserError("ssh: the connection ended before the command did");
  return code ?? 128 + (Object.entries(constants.signals).find(([name]) => name === signal)?.[1] ?? 0);
}

async function signalByCommand(client: Client, signal: string): Promise<boolean> {
  const line = commandLine(["exec", "sh", "-c", signalSibling, "sh", signal.slice("SIG".length)]);
  const exitCode = start(client, line).then((channel) => exitCodeOf(channel, { stdout: () => {}, stderr: () => {} }));
  return (await exitCode.catch(() => 1)) === 0;
}
