import { TLSSocket } from "node:tls";
import type { FastifyInstance, FastifyReply, FastifyRequest } from "fastify";
import { z } from "zod";
import { contentTypeOf } from "../http/app.ts";
import { readBody } from "../http/body.ts";
import { parseInput } from "../input.ts";
import type { Services } from "../services.ts";
import { record } from "./audit.ts";
import { type Claim, type Doorkeeper, LOGIN_LIFE_SEC, type Papers } from "./doorkeeper.ts";
import { describeVisitor } from "./visitor.ts";

const COOKIE = "millrace_login";
const LOGIN_BYTES = 16 * 1024;

function claimIn(authorization: string): Claim | undefined {
  const [, scheme, value = ""] = /^(bearer|basic) +(.*)$/i.exec(authorization) ?? [];
  if (scheme?.toLowerCase() !== "basic") return scheme ? { token: value } : undefined;
  const [user = "", ...rest] = Buffer.from(value, "base64").toString().split(":");
  return { user, password: rest.join(":") };
}

export function papersOf({ headers: { authorization = "", cookie = "" }, ip }: FastifyRequest): Papers {
  const ours = cookie.split(/; */).find((pair) => pair.startsWith(`${COOKIE}=`));
  return { claim: claimIn(authorization), cookie: ours?.slice(COOKIE.length + 1), address: ip };
}

const claimShape = z.union(
  [z.object({ token: z.string().trim() }), z.object({ user: z.string(), password: z.string() })],
  {
    error: 'must hold "user" and "password", or "token"',
  },
);

export function mountLogin(app: FastifyInstance, services: Services, doorkeeper: Doorkeeper): void {
  const { access, limits } = services.settings;
  const setCookie = (reply: FastifyReply, value: string, lifeSec: number): void => {
    const { socket, headers } = reply.request;
    const secure = socket instanceof TLSSocket || headers["x-forwarded-proto"] === "https" ? "; Secure" : "";
    const scope = `Path=${access.basePath || "/"}; Max-Age=${lifeSec}`;
    reply.header("set-cookie", `${COOKIE}=${value}; ${scope}; HttpOnly; SameSite=Lax${secure}`);
  };
  const options = { config: { need: { role: "anyone" } }, bodyLimit: LOGIN_BYTES } as const;

  app.post("/auth/login", options, async (request, reply) => {
    const claim = parseInput(claimShape, readBody(request.body, contentTypeOf(request), limits));
    const { identity, cookie } = await doorkeeper.logIn(claim, request.ip);
    await record(services, { actor: identity.name, address: request.ip }, { action: "log in" });
    setCookie(reply, cookie, LOGIN_LIFE_SEC);
    return describeVisitor(identity, access);
  });
  app.post("/auth/logout", options, async (request, reply) => {
    const { cookie } = papersOf(request);
    if (cookie) await doorkeeper.logOut(cookie);
    setCookie(reply, "", 0);
    return {};
  });
}
