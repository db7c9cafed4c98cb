import { UserError } from "@millrace/model";
import ssh2, { type Client, type ClientCallback, type ClientChannel } from "ssh2";
import type { Context, Outcome, Spec } from "../executor.ts";
import { commandWords, runInOrder } from "../shared/commands.ts";
import { readSettings } from "../shared/settings.ts";
import { orAbort, untilStopped } from "../shared/stopping.ts";
import { logIn, userOf } from "./connect.ts";
import { openChannel, runRemotely } from "./remote.ts";
import { schema } from "./settings.ts";

const CONNECT_MS = 30_000;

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
      return runRemotely(client, userOf(settings), words, context);
    });
  } finally {
    for (const connection of [client, bastion]) connection.destroy();
  }
}
