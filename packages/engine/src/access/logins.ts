import { and, eq, sql } from "drizzle-orm";
import type { Context } from "../context.ts";
import { statement } from "../store/session.ts";
import { type LoginRow, logins } from "./schema.ts";

const MAX_LOGINS_EACH = 1000;

const DROP_OLDEST = `delete from millrace.logins where hash in (
  select hash from millrace.logins where actor = $1 order by expires_at desc offset ${MAX_LOGINS_EACH})`;

export async function addLogin({ db }: Context, login: Omit<LoginRow, "expiresAt">, lifeSec: number): Promise<void> {
  await db.session.orm.insert(logins).values({ ...login, expiresAt: sql`now() + ${lifeSec}::int * interval '1 s'` });
  await db.session.send(DROP_OLDEST, [login.actor]);
}

const liveLogin = statement((orm) =>
  orm
    .select()
    .from(logins)
    .where(and(eq(logins.hash, sql.placeholder("hash")), sql`${logins.expiresAt} > now()`))
    .prepare("live_login"),
);

export async function findLiveLogin({ db }: Context, hash: string): Promise<LoginRow | undefined> {
  return (await liveLogin(db.session).execute({ hash }))[0];
}

export async function endLogin({ db }: Context, hash: string): Promise<void> {
  await db.session.orm.delete(logins).where(eq(logins.hash, hash));
}
