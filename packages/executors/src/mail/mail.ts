import { stat } from "node:fs/promises";
import { basename } from "node:path";
import { ifMissing } from "@millrace/files/look";
import { UserError } from "@millrace/model";
import type { Context, Outcome, Spec } from "../executor.ts";
import { resolvePath } from "../shared/files.ts";
import { checkSettings, filledText, flag, listOf, readSettings, section, text } from "../shared/settings.ts";
import { escapeHtml, withLineBreaks } from "./html.ts";
import { logAttachments } from "./logs.ts";
import { type Attachment, address, recipients, send } from "./smtp.ts";

const schema = section({
  from: address.optional(),
  to: recipients,
  subject: text.default(""),
  attachments: listOf(filledText).default([]),
  attachLogs: flag.default(false),
});

export async function execute(spec: Spec, context: Context): Promise<Outcome> {
  const { smtp, message, body, ...config } = spec.config;
  const { attachLogs, ...settings } = await readSettings("mail", schema, config, context);
  const written = checkSettings("mail: message", text, message ?? body ?? "", context);
  const html = withLineBreaks(await context.fill.text(written, escapeHtml));
  const files = await Promise.all(settings.attachments.map((path) => fileAttachment(path, context)));
  const logs = attachLogs ? await logAttachments(await context.report()) : [];
  await send({ ...settings, html, attachments: [...files, ...logs] }, smtp, context);
  return { exitCode: 0 };
}

async function fileAttachment(written: string, context: Context): Promise<Attachment> {
  const path = resolvePath(context.workingDir, written, context);
  if (!(await stat(path).catch(ifMissing))?.isFile()) throw new UserError(`mail: there is no file ${path} to attach`);
  return { filename: basename(path), path };
}
