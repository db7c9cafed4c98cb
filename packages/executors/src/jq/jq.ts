import { threadFile } from "@millrace/files/threads";
import { type Json, parseJson, UserError } from "@millrace/model";
import type { Context, Filler, Outcome, Spec } from "../executor.ts";
import { resolvePath } from "../shared/files.ts";
import { filledText, flag, readSettings, section } from "../shared/settings.ts";
import { runInThread } from "../shared/thread.ts";

export interface JqJob {
  filter: string;
  input: { text: string } | { path: string };
  raw: boolean;
}

const schema = section({ raw: flag.default(false), input: filledText.optional() });

export async function execute(spec: Spec, context: Context): Promise<Outcome> {
  const { data = spec.script, ...config } = spec.config;
  const { raw, input: path } = await readSettings("jq", schema, config, context);
  const [filter, ...more] = spec.commands;
  if (filter === undefined || more.length > 0) throw new UserError("jq: give one filter");
  if ((data === undefined) === (path === undefined)) {
    throw new UserError("jq: give the input either inline (data, or script) or as a file (input)");
  }
  const input =
    path === undefined
      ? { text: await inlineText(data ?? null, context.fill) }
      : { path: resolvePath(context.stepDir, path, context) };
  return runInThread(threadFile("jq", import.meta.url), { filter, input, raw } satisfies JqJob, context);
}

async function inlineText(data: Json, fill: Filler): Promise<string> {
  if (typeof data !== "string") return JSON.stringify(await fill.json(data));
  if (parseJson(data) === undefined) return fill.text(data);
  // It is valid as written, so its references are inside strings, and their values are to stay there.
  return fill.text(data, (value) => JSON.stringify(value).slice(1, -1));
}
