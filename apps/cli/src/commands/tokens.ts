import { roles, UserError } from "@millrace/model";
import { connected } from "../client.ts";
import type { Invocation } from "../invocation.ts";
import { keyOf } from "../local/flow-argument.ts";
import { heading, localTime, oneLine, printJson, table } from "../terminal.ts";

const UNIT_MS: Record<string, number> = { s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };

function lifeMs(text: string): number {
  const [, count, unit = ""] = /^([1-9]\d*)([smhd])$/.exec(text) ?? [];
  if (!UNIT_MS[unit]) throw new UserError(`--expires must be a number with s, m, h or d, such as 90d, not "${text}"`);
  return Number(count) * UNIT_MS[unit];
}

/** Only the token goes to stdout, so that `$(millrace token create ci)` is the token. */
export function create({ settings, args: [name = ""], option, list, json, quiet }: Invocation): Promise<number> {
  const expires = option("expires");
  const flows = list("flow").map(keyOf);
  const request = {
    name,
    role: roles.find((role) => role === option("role")),
    flows: flows.length > 0 ? flows : undefined,
    expiresInMs: expires === undefined ? undefined : lifeMs(expires),
  };
  return connected(settings, async ({ client }) => {
    const made = await client.access.createToken.mutate(request);
    if (json) printJson(made);
    else console.log(made.token);
    if (json || quiet) return 0;
    const may = made.flows ? `may start ${made.flows.join(", ")}` : `has the role ${made.role}`;
    console.error(`The token "${name}" ${may}. Keep it now: it cannot be shown again.`);
    if (!(await client.access.me.query()).auth)
      console.error("An API asks for a login only if it has MILLRACE_AUTH_PASSWORD or MILLRACE_TOKEN set.");
    return 0;
  });
}

export function list({ settings, json }: Invocation): Promise<number> {
  return connected(settings, async ({ client }) => {
    const tokens = await client.access.tokens.query();
    const rows = tokens.map(({ name, role, flows, createdAt, createdBy, expiresAt }) => [
      name,
      flows ? oneLine(`starts ${flows.join(", ")}`) : role,
      `${localTime(createdAt)}${createdBy ? ` by ${oneLine(createdBy)}` : ""}`,
      expiresAt === null ? "never" : `${localTime(expiresAt)}${expiresAt <= Date.now() ? " (expired)" : ""}`,
    ]);
    if (json) printJson(tokens);
    else if (rows.length === 0) console.log("There are no named tokens. Make one with: millrace token create NAME");
    else console.log(table([heading("TOKEN", "ROLE", "CREATED", "EXPIRES"), ...rows]));
    return 0;
  });
}

export function revoke({ settings, args: [name = ""], quiet }: Invocation): Promise<number> {
  return connected(settings, async ({ client }) => {
    await client.access.revokeToken.mutate({ name });
    if (!quiet) console.log(`Revoked the token "${name}"`);
    return 0;
  });
}
