import { openAsBlob } from "node:fs";
import { mkdir, stat } from "node:fs/promises";
import { basename, dirname } from "node:path";
import { ifMissing } from "@millrace/files/look";
import { messageOf, UserError } from "@millrace/model";
import { FormData } from "undici";
import type { Context, Outcome, Spec } from "../executor.ts";
import { replaceFile, resolvePath, writeContent } from "../shared/files.ts";
import { untilStopped } from "../shared/stopping.ts";
import { exchange, type HttpRequest, type HttpResponse, requestHeaders, shownUrl } from "./client.ts";
import { debugText, headText, jsonText, statusLine } from "./print.ts";
import { type HttpSettings, readHttpSettings } from "./settings.ts";

export async function execute(spec: Spec, context: Context): Promise<Outcome> {
  const settings = await readHttpSettings(spec, context);
  const request = await buildRequest(settings, context);
  const subject = `${request.method} ${shownUrl(request.url)}`;
  const deadline = { ms: settings.timeout, message: `no complete answer within ${settings.timeout / 1000} s` };
  if (settings.debug) context.stderr(debugText(">", subject, request.headers));
  const send = (signal: AbortSignal): Promise<void> =>
    exchange(request, context, signal, (response) => deliver(response, settings, context, signal));
  try {
    await untilStopped(context, send, deadline.ms > 0 ? deadline : undefined);
    return { exitCode: 0 };
  } catch (error) {
    return { exitCode: 1, message: `${subject}: ${messageOf(error).trim()}` };
  }
}

async function buildRequest(settings: HttpSettings, context: Context): Promise<HttpRequest> {
  const { method, url, body, skipTLSVerify } = settings;
  const added = Object.entries(settings.query).flatMap(([name, values]) =>
    values.map((value) => new URLSearchParams([[name, value]]).toString()),
  );
  // The query is appended as text, since `searchParams` would re-encode the existing query and break a signed URL.
  if (added.length > 0) url.search = [url.search.slice(1), ...added].filter(Boolean).join("&");
  const request = { method, url, skipTLSVerify, headers: requestHeaders(url, settings.headers) };
  if (settings.form || settings.files) return { ...request, body: await multipart(settings, context) };
  if (body === undefined || body === "") return request;
  request.headers["content-type"] ??= typeof body === "object" ? "application/json" : "text/plain; charset=utf-8";
  return { ...request, body: typeof body === "string" ? body : JSON.stringify(body) };
}

async function multipart({ form = {}, files = {} }: HttpSettings, context: Context): Promise<FormData> {
  const body = new FormData();
  for (const [name, value] of Object.entries(form)) body.append(name, value);
  for (const [name, written] of Object.entries(files)) {
    const path = resolvePath(context.stepDir, written, context);
    const found = await stat(path).catch(ifMissing);
    if (!found?.isFile()) throw new UserError(`http: files.${name}: there is no file ${path}`);
    const blob = await openAsBlob(path);
    // Node 20 keeps a blob's size in 32 bits, and would send only a part.
    if (blob.size !== found.size) throw new UserError(`http: files.${name}: ${path} is too large; the limit is 4 GiB`);
    body.append(name, blob, basename(path));
  }
  return body;
}

async function deliver(
  response: HttpResponse,
  settings: HttpSettings,
  context: Context,
  signal: AbortSignal,
): Promise<void> {
  const succeeded = response.statusCode >= 200 && response.statusCode < 300;
  const withHead = !(succeeded && settings.silent);
  if (settings.debug) context.stderr(debugText("<", statusLine(response), response.headers));
  if (succeeded && settings.output !== undefined) {
    const path = resolvePath(context.stepDir, settings.output, context);
    await mkdir(dirname(path), { recursive: true });
    await replaceFile(path, (temporary) => writeContent(temporary, response.body, 0o666, signal));
    if (withHead) context.stdout(headText(response));
  } else if (settings.json || settings.format === "json") {
    context.stdout(await jsonText(response, withHead));
  } else {
    if (withHead) context.stdout(headText(response));
    for await (const chunk of response.body) context.stdout(chunk);
  }
  if (!succeeded) throw new UserError(`the answer was ${statusLine(response)}`);
}
