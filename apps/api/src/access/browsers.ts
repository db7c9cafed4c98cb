import type { IncomingMessage } from "node:http";
import { isIP } from "node:net";
import { Refusal } from "@millrace/model";
import type { Settings } from "@millrace/settings";

// This file stops other sites in a user's browser from using the API.

export const SECURITY_HEADERS: Map<string, string> = new Map([
  [
    "content-security-policy",
    "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; font-src 'self' data:; object-src 'none'; base-uri 'self'; form-action 'self'; frame-ancestors 'none'",
  ],
  ["cross-origin-resource-policy", "same-origin"],
  ["referrer-policy", "same-origin"],
  ["x-content-type-options", "nosniff"],
  ["x-frame-options", "DENY"],
]);

export function isLoopback(host: string): boolean {
  return /^(localhost|(::ffff:)?127(\.\d{1,3}){3}|::1)$/i.test(host);
}

function urlOf(text: string): URL | undefined {
  return URL.canParse(text) ? new URL(text) : undefined;
}

/**
 * Prevents DNS rebinding. With a login that attack fails, since browsers keep credentials by host name. Without one,
 * only names that nobody else can own are accepted.
 */
export function checkHost({ headers }: IncomingMessage, { access, api }: Settings, needsLogin: boolean): void {
  if (access.allowedHosts.length === 0 && (needsLogin || !isLoopback(api.host))) return;
  const name = urlOf(`http://${headers.host ?? "localhost"}`)?.hostname.replace(/^\[|[\].]$/g, "") ?? "";
  if (isIP(name) || /(^|\.)localhost$/.test(name) || access.allowedHosts.includes(name)) return;
  throw new Refusal(
    "forbidden",
    "FORBIDDEN_HOST",
    `this server does not answer to "${headers.host}"; if that is its name, add it to MILLRACE_ALLOWED_HOSTS`,
  );
}

function isFromOwnPage({ headers, method }: IncomingMessage, allowedHosts: string[]): boolean {
  const site = headers["sec-fetch-site"];
  // A link from elsewhere may be followed: its page never sees the answer.
  const isLink = method === "GET" && headers["sec-fetch-dest"] === "document";
  if (site !== undefined) return site === "same-origin" || site === "none" || isLink;
  // Browsers send that header only to localhost and over TLS.
  if (headers.origin === undefined) return true;
  const origin = urlOf(headers.origin);
  if (!origin) return false;
  const hosts = [headers.host, headers["x-forwarded-host"]].map((host) => host && urlOf(`${origin.protocol}//${host}`));
  return hosts.some((url) => url && url.host === origin.host) || allowedHosts.includes(origin.hostname);
}

export function checkOrigin(request: IncomingMessage, { access }: Settings): void {
  if (isFromOwnPage(request, access.allowedHosts)) return;
  throw new Refusal(
    "forbidden",
    "FORBIDDEN_ORIGIN",
    "a page of another site may not use this API; behind a proxy, pass the Host header on or set MILLRACE_ALLOWED_HOSTS",
  );
}

/** Some programs send a password only when asked for one. A browser would put its own dialog over the UI's form. */
export function challengeFor({ headers, url = "" }: IncomingMessage): string {
  const agent = headers["user-agent"] ?? "";
  const isBrowser = (agent.startsWith("Mozilla/") && !agent.includes("PowerShell")) || "sec-fetch-site" in headers;
  return isBrowser || /^\/(trpc|auth)\//.test(url)
    ? 'Bearer realm="Millrace"'
    : 'Basic realm="Millrace", charset="UTF-8"';
}
