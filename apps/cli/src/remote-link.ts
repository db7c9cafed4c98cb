import { knownCredentials } from "@millrace/api/credentials";
import type { AppRouter } from "@millrace/api/router";
import type { Settings } from "@millrace/settings";
import { httpLink, type TRPCLink } from "@trpc/client";
import { Agent, request } from "undici";
import { apiTrust, apiUrl } from "./api-address.ts";

export function authorization(settings: Settings): Record<string, string> {
  const { user, password, token } = knownCredentials(settings);
  if (token) return { authorization: `Bearer ${token}` };
  return password ? { authorization: `Basic ${Buffer.from(`${user}:${password}`).toString("base64")}` } : {};
}

export async function remoteLink(url: string, settings: Settings): Promise<TRPCLink<AppRouter>> {
  const dispatcher = new Agent({ connect: await apiTrust(url, settings) });
  return httpLink({
    url: `${apiUrl(url, settings)}/trpc`,
    headers: authorization(settings),
    async fetch(address, init) {
      const [method, body] = [
        init?.method === "POST" ? "POST" : "GET",
        typeof init?.body === "string" ? init.body : undefined,
      ];
      const answer = await request(String(address), {
        method,
        body,
        dispatcher,
        headers: new Headers(init?.headers),
        headersTimeout: 60_000,
      });
      const text = await answer.body.text();
      // A wrong path is refused in the REST API's form.
      const refusal = /^\{"error":("(?:[^"\\]|\\.)*")/.exec(text)?.[1];
      if (answer.statusCode >= 500 && (refusal || !text.startsWith("{")))
        throw new Error(`it answered ${answer.statusCode}`);
      if (refusal)
        return Response.json({ error: { message: JSON.parse(refusal), code: -32_600, data: { code: "BAD_REQUEST" } } });
      if (!text.startsWith("{")) throw new Error(`it answered ${answer.statusCode}, and not as Millrace does`);
      return new Response(text);
    },
  });
}
