import type { AuditEntry, TokenInfo } from "@millrace/engine";
import { roles } from "@millrace/model";
import { z } from "zod";
import { tokenRequest } from "../access/permissions.ts";
import { anyJson } from "../input.ts";
import { noInput, type Route, route } from "./route.ts";
import { pageLimit, wholeNumber } from "./shapes.ts";

export const auditShape = z.object({
  id: z.number(),
  at: z.number().describe("Milliseconds since 1970"),
  actor: z.string(),
  address: z.string().optional(),
  action: z.string(),
  flowName: z.string().optional(),
  runId: z.string().optional(),
  stepId: z.string().optional(),
  details: anyJson,
});

export function auditBody({ address, flow, runId, step, ...entry }: AuditEntry): z.input<typeof auditShape> {
  const about = { flowName: flow ?? undefined, runId: runId ?? undefined, stepId: step ?? undefined };
  return { ...entry, ...about, address: address ?? undefined };
}

const tokenShape = z.object({
  name: z.string(),
  role: z.enum(roles),
  flows: z.array(z.string()).optional(),
  createdBy: z.string().optional(),
  createdAt: z.number(),
  expiresAt: z.number().optional(),
});

function tokenBody({ name, role, flows, createdBy, createdAt, expiresAt }: TokenInfo): z.input<typeof tokenShape> {
  const optional = { flows: flows ?? undefined, createdBy: createdBy ?? undefined, expiresAt: expiresAt ?? undefined };
  return { name, role, createdAt, ...optional };
}

const managing = { path: "/tokens", role: "admin", managesTokens: true, ...noInput } as const;

export const accessRoutes: Route[] = [
  route({
    method: "GET",
    path: "/audit",
    summary: "List who did what, newest first",
    role: "viewer",
    ...noInput,
    query: z.object({
      runId: z.string().optional(),
      flowName: z.string().optional(),
      before: wholeNumber.optional().describe("The `next` of the page before"),
      limit: pageLimit(100, 1000),
    }),
    answer: z.object({ entries: z.array(auditShape), next: z.number().optional() }),
    async handle({ engine }, { query: { flowName, ...filter } }) {
      const { entries, next } = await engine.audit.list({ ...filter, flow: flowName });
      return { entries: entries.map(auditBody), next: next ?? undefined };
    },
  }),
  route({
    ...managing,
    method: "GET",
    summary: "List the named tokens",
    answer: z.object({ tokens: z.array(tokenShape) }),
    handle: async ({ engine }) => ({ tokens: (await engine.tokens.list()).map(tokenBody) }),
  }),
  route({
    ...managing,
    method: "POST",
    summary: "Make a named token",
    status: 201,
    body: tokenRequest,
    answer: tokenShape.extend({ token: z.string().describe("Shown this once") }),
    async handle({ engine, caller }, { body }) {
      const made = await engine.tokens.create(body, caller);
      return { ...tokenBody(made), token: made.token };
    },
  }),
  route({
    ...managing,
    method: "DELETE",
    path: "/tokens/{name}",
    summary: "Revoke a named token",
    answer: z.object({ message: z.string() }),
    async handle({ engine, param }) {
      await engine.tokens.revoke(param("name"));
      return { message: "Token revoked" };
    },
  }),
];
