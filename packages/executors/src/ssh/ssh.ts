import { once } from "node:events";
import { constants } from "node:os";
import { UserError } from "@millrace/model/errors";
import ssh2, { type Client, type ClientCallback, type ClientChannel } from "ssh2";
import type { Context, Outcome, Spec } from "../executor.ts";
import { commandWords, runInOrder } from "../shared/commands.ts";
import { readSettings } from "../shared/settings.ts";
import { onAbort, orAbort, untilStopped } from "../shared/stopping.ts";
import { logIn } from "./connect.ts";
import { schema } from "./settings.ts";

const CONNECT_MS = 30_000;
const LAST_WORD_MS = 1000;
const protocolSignals = ["SIGHUP", "SIGINT", "SIGKILL", "SIGQUIT", "SIGTERM", "SIGUSR1", "SIGUSR2"];

export async function execute(spec: Spec, context: Context): Promise<Outcome> {
  const settings = await readSettings("ssh", schema, spec.config, context);
  const host = settings.host || settings.ip;
  if (!host) throw new UserError("ssh: host is required");
  if (spec.commands.length === 0) throw new UserError("ssh: a command is required");
  const [client, bastion] = [new ssh2.Client(), new ssh2.Client()];
  const connect = async (signal: AbortSignal): Promise<void> => {
    let tunnel: ClientChannel | undefined;
    if (settings.bastion) {
      await logIn(bastion, { server: settings.bastion, settings }, context, signal);
      const forward = (done: ClientCallback): Client => bastion.forwardOut("", 0, host, settings.port || 22, done);
      tunnel = await openChannel(`the bastion cannot reach ${host}`, forward);
    }
    await logIn(client, { server: { ...settings, host }, settings, tunnel }, context, signal);
  };
  try {
    const ms = settings.timeout || CONNECT_MS;
    const deadline = { ms, message: `ssh ${host}: no connection within ${ms / 1000} s` };
    await untilStopped(context, (signal) => orAbort(connect(signal), signal), deadline);
    return await runInOrder(spec.commands, context, async (command) => {
      const words = await commandWords(command, settings.shell?.length ? settings.shell : context.shell, context);
      return runRemotely(client, words.map(quote).join(" "), context);
    });
  } finally {
    for (const connection of [client, bastion]) connection.destroy();
  }
}

function quote(word: string): string {
  return /^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}

function openChannel(failure: string, request: (done: ClientCallback) => void): Promise<ClientChannel> {
  return new Promise((resolve, reject) => {
    request((error, channel) =>
      error ? reject(new UserError(`ssh: ${failure}: ${error.message}`)) : resolve(channel),
    );
  });
}

async function runRemotely(client: Client, line: string, context: Context): Promise<number> {
  const opening = openChannel("the server did not start the command", (done) => client.exec(line, done));
  const channel = await orAbort(opening, context.kill);
  const ended = exitCodeOf(channel, context);
  // The command gets an empty input. After that ssh2 would drop signals, though the protocol allows them.
  const outgoing = Object.assign({}, channel.outgoing);
  channel.eof();
  Object.assign(channel.outgoing ?? {}, outgoing);
  const release = onAbort(context.stop, () => {
    channel.signal(protocolSignals.includes(context.stopSignal) ? context.stopSignal : "SIGTERM");
  });
  try {
    return await orAbort(ended, context.kill);
  } catch (error) {
    if (!context.kill.aborted) throw error;
    channel.signal("SIGKILL");
    return await orAbort(ended, AbortSignal.timeout(LAST_WORD_MS)).catch(() => 128 + constants.signals.SIGKILL);
  } finally {
    release();
  }
}

/** Passes on the output, to its end. */
async function exitCodeOf(channel: ClientChannel, context: Context): Promise<number> {
  const [[code, signal]] = await Promise.all([
    once(channel.on("data", context.stdout), "close"),
    once(channel.stderr.on("data", context.stderr), "close"),
  ]);
  if (code === undefined) throw new UserError("ssh: the connection ended before the command did");
  return code ?? 128 + (Object.entries(constants.signals).find(([name]) => name === signal)?.[1] ?? 0);
}
