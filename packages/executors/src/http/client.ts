import { UserError } from "@millrace/model";
import { type Dispatcher, EnvHttpProxyAgent, type FormData, interceptors, request } from "undici";
import type { Context } from "../executor.ts";
import { isLoopback, trustedAuthorities } from "../shared/network.ts";
import { parsed } from "../shared/settings.ts";
import { orAbort } from "../shared/stopping.ts";

const MAX_REDIRECTS = 10;

export interface HttpRequest {
  method: string;
  url: URL;
  /** Names are in lower case. */
  headers: Record<string, string>;
  body?: string | FormData;
  skipTLSVerify?: boolean;
}

export type HttpResponse = Dispatcher.ResponseData;

export const httpUrl = parsed((written) => {
  if (/^https?:\/\//i.test(written) && URL.canParse(written)) return new URL(written);
  throw new UserError("must be an address that starts with http:// or https://");
});

export const httpMethod = parsed((written) => {
  if (/^[a-z-]+$/i.test(written)) return written.toUpperCase();
  throw new UserError("must be a word such as GET or POST");
});

/** The headers to send: the given ones over our defaults and a login in the address. */
export function requestHeaders(url: URL, given: Record<string, string>): Record<string, string> {
  const headers: Record<string, string> = { "user-agent": "millrace" };
  if (url.username !== "" || url.password !== "") {
    const login = `${decodeURIComponent(url.username)}:${decodeURIComponent(url.password)}`;
    headers.authorization = `Basic ${Buffer.from(login).toString("base64")}`;
  }
  for (const [name, value] of Object.entries(given)) {
    const line = value.trim();
    if (/[\r\n\0]/.test(line)) throw new UserError(`http: the header ${name} must be one line`);
    // Headers go out one byte per character.
    headers[name.toLowerCase()] = Buffer.from(line).toString("latin1");
  }
  return headers;
}

/** An address without its login and query, either of which may be a credential. */
export function shownUrl(url: URL): string {
  return url.origin + url.pathname;
}

/** Sends a request and has `read` take the response. The connection ends with it. */
export async function exchange<Result>(
  { method, url, headers, body, skipTLSVerify }: HttpRequest,
  context: Context,
  signal: AbortSignal,
  read: (response: HttpResponse) => Promise<Result>,
): Promise<Result> {
  const setting = (name: string): string => context.hostEnv[name] || context.hostEnv[name.toLowerCase()] || "";
  const proxy = (name: string): string => setting(name).replace(/^(?!\w+:\/\/)(?=.)/, "http://");
  const agent = new EnvHttpProxyAgent({
    httpProxy: proxy("HTTP_PROXY"),
    httpsProxy: proxy("HTTPS_PROXY"),
    noProxy:
      isLoopback(url.hostname) && setting("NO_PROXY") !== "*"
        ? `${setting("NO_PROXY")},${url.hostname}`
        : setting("NO_PROXY"),
    proxyTunnel: false,
    connect: { rejectUnauthorized: !skipTLSVerify, ...(await trustedAuthorities(context)) },
  });
  const dispatcher = agent.compose(interceptors.redirect({ maxRedirections: MAX_REDIRECTS }));
  try {
    const options = { method, headers, body, signal, dispatcher, headersTimeout: 0, bodyTimeout: 0 };
    // undici heeds the signal only once it is connected.
    const response = await orAbort(request(url.origin + url.pathname + url.search, options), signal);
    // Ending the connection fails a body that nobody reads.
    response.body.on("error", () => {});
    return await read(response);
  } finally {
    await agent.destroy();
  }
}
