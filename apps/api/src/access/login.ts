import { TLSSocket } from "node:tls";
import type { FastifyInstance, FastifyReply, FastifyRequest } from "fastify";
import { z } from "zod";
import { contentTypeOf } from "../http/app.ts";
import { readBody } from "../http/body.ts";
import { parseInput } from "../input.ts";
import type { Services } from "../services.ts";
import { recordAudit } from "./audit.ts";
import { type Authenticator, type AuthSecret, type Credentials, LOGIN_LIFE_SEC } from "./authenticator.ts";
import { describeSession } from "./permissions.ts";

const COOKIE = "millrace_login";
const LOGIN_BYTES = 16 * 1024;

function secretIn(authorization: string): AuthSecret | undefined {
  const [, scheme, value = ""] = /^(bearer|basic) +(.*)$/i.exec(authorization) ?? [];
  if (scheme?.toLowerCase() !== "basic") return scheme ? { token: value } : undefined;
  const [user = "", ...rest] = Buffer.from(value, "base64").toString().split(":");
  return { user, password: rest.join(":") };
}

export function credentialsOf({ headers: { authorization = "", cookie = "" }, ip }: FastifyRequest): Credentials {
  const ours = cookie.split(/; */).find((pair) => pair.startsWith(`${COOKIE}=`));
  return { secret: secretIn(authorization), cookie: ours?.slice(COOKIE.length + 1), address: ip };
}

const secretShape = z.union(
  [z.object({ token: z.string().trim() }), z.object({ user: z.string(), password: z.string() })],
  {
    error: 'must hold "user" and "password", or "token"',
  },
);

export function mountLogin(app: FastifyInstance, services: Services, authenticator: Authenticator): void {
  const { access, limits } = services.settings;
  const setCookie = (reply: FastifyReply, value: string, lifeSec: number): void => {
    const { socket, headers } = reply.request;
    const secure = socket instanceof TLSSocket || headers["x-forwarded-proto"] === "https" ? "; Secure" : "";
    const scope = `Path=${access.basePath || "/"}; Max-Age=${lifeSec}`;
    reply.header("set-cookie", `${COOKIE}=${value}; ${scope}; HttpOnly; SameSite=Lax${secure}`);
  };
  const options = { config: { need: { role: "anyone" } }, bodyLimit: LOGIN_BYTES } as const;

  app.post("/auth/login", options, async (request, reply) => {
    const secret = parseInput(secretShape, readBody(request.body, contentTypeOf(request), limits));
    const { identity, cookie } = await authenticator.logIn(secret, request.ip);
    await recordAudit(services, { actor: identity.name, address: request.ip }, { action: "log in" });
    setCookie(reply, cookie, LOGIN_LIFE_SEC);
    return describeSession(identity, access);
  });
  app.post("/auth/logout", options, async (request, reply) => {
    const { cookie } = credentialsOf(request);
    if (cookie) await authenticator.logOut(cookie);
    setCookie(reply, "", 0);
    return {};
  });
}
