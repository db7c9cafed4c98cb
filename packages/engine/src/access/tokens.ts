import { randomBytes } from "node:crypto";
import type { Role } from "@millrace/model";
import { Refusal } from "@millrace/model";
import { and, eq, sql } from "drizzle-orm";
import type { Context } from "../context.ts";
import type { Caller } from "../core/control.ts";
import { sha256 } from "../ids.ts";
import { statement } from "../store/session.ts";
import { type TokenRow, tokens } from "./schema.ts";

export type TokenInfo = Omit<TokenRow, "hash">;

export interface TokenRequest {
  name: string;
  role: Role;
  flows?: string[];
  expiresInMs?: number;
}

/** The prefix tells a named token from the shared one, and lets secret scanners find one that has leaked. */
export function isNamedToken(text: string): boolean {
  return /^mrt_[0-9a-f]{48}$/.test(text);
}

function infoOf({ hash, ...info }: TokenRow): TokenInfo {
  return info;
}

/** This is the only time that `token` is known. It is random and long, so a fast hash keeps it safe. */
export async function createToken(
  { db }: Context,
  { name, role, flows, expiresInMs }: TokenRequest,
  { actor }: Caller,
): Promise<TokenInfo & { token: string }> {
  const token = `mrt_${randomBytes(24).toString("hex")}`;
  const expiresAt = expiresInMs === undefined ? null : sql`now() + ${expiresInMs}::float * interval '1 ms'`;
  const [row] = await db.session.orm
    .insert(tokens)
    .values({ hash: sha256(token), name, role, flows, createdBy: actor, createdAt: sql`now()`, expiresAt })
    .onConflictDoNothing()
    .returning();
  if (!row)
    throw new Refusal("conflict", "TOKEN_EXISTS", `there is a token "${name}"; revoke it, or choose another name`);
  return { ...infoOf(row), token };
}

export async function listTokens({ db }: Context): Promise<TokenInfo[]> {
  return (await db.session.orm.select().from(tokens).orderBy(tokens.name)).map(infoOf);
}

/** The logins that were made with it go too. */
export async function revokeToken({ db }: Context, name: string): Promise<void> {
  const gone = await db.session.orm.delete(tokens).where(eq(tokens.name, name)).returning();
  if (gone.length === 0) throw new Refusal("not_found", "TOKEN_NOT_FOUND", `there is no token "${name}"`);
}

const liveToken = statement((orm) =>
  orm
    .select()
    .from(tokens)
    .where(and(eq(tokens.hash, sql.placeholder("hash")), sql`coalesce(${tokens.expiresAt} > now(), true)`))
    .prepare("live_token"),
);

export async function findLiveToken({ db }: Context, hash: string): Promise<TokenRow | undefined> {
  return (await liveToken(db.session).execute({ hash }))[0];
}
