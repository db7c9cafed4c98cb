import type { JsonObject } from "@millrace/model";
import { messageOf } from "@millrace/model";
import type { Context, Outcome } from "../executor.ts";
import { readSettings, section, text } from "../shared/settings.ts";
import { reportHtml } from "./html.ts";
import { logAttachments } from "./logs.ts";
import { address, recipients, send } from "./smtp.ts";

/** As written: references are filled in here. */
export interface NotificationSettings {
  smtp?: JsonObject;
  from?: string;
  to: string[];
  prefix?: string;
  attachLogs: boolean;
}

const schema = section({ from: address, to: recipients, prefix: text });

/** Mails a report of the run so far. */
export async function sendNotification(settings: NotificationSettings, context: Context): Promise<Outcome> {
  try {
    const written = { from: settings.from ?? "", to: settings.to, prefix: settings.prefix ?? "" };
    const { from, to, prefix } = await readSettings("mail", schema, written, context);
    const run = await context.report();
    const subject = `${prefix} ${run.name} (${run.status})`.trim();
    const attachments = settings.attachLogs ? await logAttachments(run) : [];
    await send({ from, to, subject, html: reportHtml(run, new Date()), attachments }, settings.smtp, context);
    return { exitCode: 0 };
  } catch (error) {
    return { exitCode: 1, message: messageOf(error) };
  }
}
