import { Socket } from "node:net";
import type { Json } from "@millrace/model";
import { codeOf, messageOf, UserError } from "@millrace/model";
import { createTransport } from "nodemailer";
import type { z } from "zod";
import type { Context } from "../executor.ts";
import { isLoopback, trustedAuthorities } from "../shared/network.ts";
import { filledText, listOf, readSettings, section, text, whole } from "../shared/settings.ts";
import { orAbort, untilStopped } from "../shared/stopping.ts";

const SEND_SECONDS = 30;
const TLS_PORT = 465;

export const address = text
  .transform((written) => written.trim())
  .refine((line) => !/[\r\n]/.test(line), "must be one line");

export const recipients = listOf(address)
  .transform((all) => all.filter(Boolean))
  .refine((all) => all.length > 0, "needs at least one address");

const schema = section({
  host: filledText,
  port: whole(1, 65535).default(25),
  username: text.default(""),
  password: text.default(""),
});

export type Attachment = { filename: string } & ({ path: string } | { content: Buffer });

export interface Message {
  from?: string;
  to: string[];
  subject: string;
  html: string;
  attachments: Attachment[];
}

/** Sends through the server that `smtp`, as written, names. Any recipient that it refuses is an error. */
export async function send(message: Message, smtp: Json | undefined, context: Context): Promise<void> {
  if (!smtp) throw new UserError("mail: there are no smtp settings; add them to the flow or to base.yaml");
  const server = await readSettings("smtp", schema, smtp, context);
  const from = message.from || server.username;
  if (from === "") throw new UserError("mail: from is required");
  const deadline = { ms: SEND_SECONDS * 1000, message: `it took more than ${SEND_SECONDS} s` };
  try {
    await untilStopped(context, (signal) => transmit({ ...message, from }, server, context, signal), deadline);
  } catch (error) {
    const unencrypted = codeOf(error) === "ETLS" ? "; a password is sent only over TLS" : "";
    const reason = messageOf(error).replace(/\s+/g, " ");
    throw new UserError(`cannot send mail through ${server.host}:${server.port}: ${reason}${unencrypted}`);
  }
}

async function transmit(
  message: Message,
  { host, port, username, password }: z.output<typeof schema>,
  context: Context,
  signal: AbortSignal,
): Promise<void> {
  const logsIn = username !== "" || password !== "";
  // We open the socket ourselves, since a transport cannot be aborted while it sends.
  const socket = new Socket().on("error", () => {});
  socket.on("connect", () => signal.aborted && socket.destroy());
  const transport = createTransport({
    host,
    port,
    socket,
    secure: port === TLS_PORT,
    // A relay that needs no login often has a certificate that nobody could check.
    ignoreTLS: !logsIn,
    requireTLS: logsIn && !isLoopback(host),
    auth: logsIn ? { user: username, pass: password } : undefined,
    tls: await trustedAuthorities(context),
    disableUrlAccess: true,
  });
  try {
    const { rejected } = await orAbort(transport.sendMail(message), signal);
    if (rejected.length > 0) throw new UserError(`it refused ${rejected.join(", ")}; the others got the mail`);
  } finally {
    socket.destroy();
  }
}
