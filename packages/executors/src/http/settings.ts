import { isJsonObject, type JsonObject, parseJson, UserError } from "@millrace/model";
import { z } from "zod";
import type { Context, Spec } from "../executor.ts";
import {
  checkSettings,
  durationMs,
  filledText,
  flag,
  listOf,
  mapOf,
  oneOf,
  section,
  text,
} from "../shared/settings.ts";
import { httpMethod, httpUrl } from "./client.ts";

const schema = section({
  method: httpMethod,
  url: httpUrl,
  headers: mapOf(text).default({}),
  query: mapOf(listOf(text)).default({}),
  body: z.json().optional(),
  form: mapOf(text).optional(),
  files: mapOf(filledText).optional(),
  timeout: durationMs.default(0),
  silent: flag.default(false),
  debug: flag.default(false),
  json: flag.default(false),
  format: oneOf("text", "json").optional(),
  output: filledText.optional(),
  skipTLSVerify: flag.default(false),
}).refine(({ body, form, files }) => body === undefined || (form === undefined && files === undefined), {
  path: ["body"],
  error: "cannot go with form or files",
});

export type HttpSettings = z.output<typeof schema>;

export async function readHttpSettings(spec: Spec, context: Context): Promise<HttpSettings> {
  const settings = { ...(await filledSettings(spec, context)), ...(await target(spec, context)) };
  return checkSettings("http", schema, settings, context);
}

async function filledSettings({ script, config }: Spec, { fill }: Context): Promise<JsonObject> {
  // Parsing before filling in keeps a value inside its string. A script such as {"timeout": ${T}} allows only the reverse.
  const written = script?.trim() ? parseJson(script) : config;
  const filled = written === undefined ? parseJson(await fill.text(script ?? "")) : await fill.json(written);
  if (!isJsonObject(filled)) throw new UserError("http: script must be a JSON object with the request's settings");
  return filled;
}

async function target({ commands }: Spec, { fill }: Context): Promise<JsonObject> {
  if (commands.length === 0) return {};
  const [, method, url] = /^(\S+)\s+(.+)$/.exec((await fill.words(commands.join(" "))).join(" ")) ?? [];
  if (method === undefined || url === undefined || commands.length > 1) {
    throw new UserError('http: the command must be one "METHOD URL"');
  }
  return { method, url };
}
