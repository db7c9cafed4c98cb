import type { AttemptRow } from "@millrace/engine";
import { type Area, Refusal, type Role, roles } from "@millrace/model";
import type { AccessSettings } from "@millrace/settings";
import { z } from "zod";

/** Who a request comes from. */
export interface Identity {
  /** This is absent if the server needs no login. */
  name?: string;
  role: Role;
  /** If this is set, the identity may only start these flows. */
  flows?: string[];
  /** This is set for an attempt's token, which may use only the script routes. */
  attempt?: AttemptRow;
  /** This is true if the identity depends on a stored token or login, which can be revoked while a stream is open. */
  revocable?: boolean;
}

/** The permission that a route or a procedure requires. */
export interface Need {
  role: Role | "anyone";
  /** The route is part of the script protocol, so an attempt's token may use it. */
  forScripts?: boolean;
  /** The route starts a flow, so a token that is limited to that flow may use it. */
  startsFlow?: boolean;
  /** The route needs an admin but edits no flow, so it works when editing is turned off. */
  managesTokens?: boolean;
  /** The route needs an operator but controls no run, so with a login it works when running is turned off. */
  onlyReads?: boolean;
}

/** Artifacts are written to be read. A workspace holds whatever a step left there, undeclared credentials too. */
export const fileNeeds: Record<Area, Need & { role: Role }> = {
  artifacts: { role: "viewer" },
  work: { role: "operator", onlyReads: true },
};

function forbidden(message: string): Refusal {
  return new Refusal("forbidden", "FORBIDDEN", message);
}

function onlyStarts({ name, flows = [] }: Identity): Refusal {
  return forbidden(`${name} may only start ${flows.join(", ")}, with POST /api/v1/flows/NAME/runs`);
}

/** Returns the refusal, or undefined if the request is allowed. A route without a `need` is always refused. */
export function refusalOf(
  identity: Identity | undefined,
  need: Need | undefined,
  access: AccessSettings,
): Refusal | undefined {
  if (need?.role === undefined) return forbidden("this route names no role, so nobody may use it");
  if (identity?.attempt)
    return need.forScripts ? undefined : forbidden("MAXQ_API opens only the routes of the script protocol");
  if (need.role === "anyone") return undefined;
  if (!identity)
    return new Refusal("unauthenticated", "UNAUTHORIZED", "log in, or send a token or a user name and password");
  if (identity.flows && !need.startsFlow) return onlyStarts(identity);
  if (roles.indexOf(identity.role) < roles.indexOf(need.role))
    return forbidden(`this needs the role ${need.role}, and ${identity.name} has the role ${identity.role}`);
  // With no login everyone is an admin, and a server that controls no runs is then meant for onlookers.
  const readsWithLogin = need.onlyReads && identity.name !== undefined;
  if (need.role === "operator" && !readsWithLogin && !access.allowRuns)
    return forbidden("this server does not start or control runs (MILLRACE_ALLOW_RUNS, permissions.runDAGs)");
  if (need.role === "admin" && !need.managesTokens && !access.allowEdits)
    return forbidden("this server does not edit flows (MILLRACE_ALLOW_EDITS, permissions.writeDAGs)");
  return undefined;
}

/** Checks a limited token against the flow. This runs after the body is read, since the body may name the flow. */
export function requireFlow(identity: Identity | undefined, flow: unknown): void {
  if (identity?.flows && !identity.flows.some((each) => each === flow)) throw onlyStarts(identity);
}

/** What the UI needs to know to show a login form, and only the buttons that will work. */
export interface Session {
  /** Whether this server asks for a login. */
  auth: boolean;
  /** Whether the login can be a password, and not only a token. */
  takesPassword: boolean;
  who: string | null;
  /** This is null until the user has logged in. */
  role: Role | null;
  mayRun: boolean;
  mayEdit: boolean;
  mayReadWorkspace: boolean;
}

export function describeSession(identity: Identity | undefined, access: AccessSettings): Session {
  const takesPassword = !!access.password || (access.generatePassword && !access.token && !access.noAuth);
  return {
    auth: takesPassword || !!access.token,
    takesPassword,
    who: identity?.name ?? null,
    role: identity?.role ?? null,
    mayRun: !refusalOf(identity, { role: "operator" }, access),
    mayEdit: !refusalOf(identity, { role: "admin" }, access),
    mayReadWorkspace: !refusalOf(identity, fileNeeds.work, access),
  };
}

const CENTURY_MS = 36_500 * 86_400_000;

export const tokenRequest = z
  .strictObject({
    name: z.string().regex(/^\w[\w.@-]{0,63}$/, "must be 1 to 64 letters, digits, _ . @ or -, and start with no sign"),
    role: z.enum(roles).optional().describe("viewer, or with flows operator, unless it is given"),
    flows: z.array(z.string().min(1).max(255)).min(1).max(1000).optional().describe("It may only start these"),
    expiresInMs: z.int().min(1).max(CENTURY_MS).optional(),
  })
  .refine(({ role = "operator", flows }) => !flows || role === "operator", {
    path: ["role"],
    error: "a token that is limited to starting flows is an operator's; leave the role out",
  })
  .transform(({ role, ...request }) => ({ ...request, role: role ?? (request.flows ? "operator" : "viewer") }));
