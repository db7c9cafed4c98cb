import type { AppRouter } from "@millrace/api/trpc/router";
import type { Settings } from "@millrace/settings/settings";
import { httpLink, type TRPCLink } from "@trpc/client";
import { request } from "undici";

export function remoteLink(url: string, { access }: Settings): TRPCLink<AppRouter> {
  return httpLink({
    url: `${url}/trpc`,
    headers: access.token ? { authorization: `Bearer ${access.token}` } : {},
    async fetch(address, init) {
      const [method, body] = [
        init?.method === "POST" ? "POST" : "GET",
        typeof init?.body === "string" ? init.body : undefined,
      ];
      const answer = await request(String(address), {
        method,
        body,
        headers: new Headers(init?.headers),
        headersTimeout: 60_000,
      });
      const text = await answer.body.text();
      // What is refused before it reaches a procedure comes in the REST API's form.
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
