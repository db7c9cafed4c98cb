import type { Socket } from "node:net";
import postgres, { type Options, type Sql } from "postgres";
import { passwordFromFile } from "./files.ts";
import type { Host, Target } from "./target.ts";

export type PoolOptions = Options<Record<string, never>>;

/** The driver's type has one signature for `end` where Node's has three, so TypeScript needs this step between them. */
export function forDriver(socket: Socket): postgres.SocketLike {
  const plain: Omit<postgres.SocketLike, "end"> & { end(data: Uint8Array): unknown } = socket;
  return plain;
}

export function passwordFor({ password, passwordFile, database, user }: Target, { name, port }: Host): string {
  const names = name.startsWith("/") ? [name, "localhost"] : [name];
  const stored = (host: string): string | undefined =>
    passwordFromFile(passwordFile, [host, `${port}`, database, user]);
  return password ?? names.map(stored).find(Boolean) ?? "";
}

/** A pool of the `postgres` driver that decides nothing by itself: no TLS, no choice of a host, and no variables. */
export function openDriver(target: Target, host: () => Host, options: PoolOptions): Sql {
  const sql = postgres(`postgres://?${new URLSearchParams(target.driverOptions)}`, {
    host: [host().address],
    port: [host().port],
    database: target.database,
    user: target.user,
    password: () => passwordFor(target, host()),
    ssl: false,
    sslnegotiation: null,
    channel_binding: target.channelBinding,
    require_auth: target.authMethods?.join() ?? "none",
    target_session_attrs: "primary",
    connect_timeout: target.connectTimeoutSec,
    keep_alive: target.keepAliveSec,
    onnotice: () => {},
    ...options,
    connection: { application_name: target.applicationName ?? "millrace", ...options.connection, ...target.settings },
  });
  // Had these two been left empty above, the driver would have read their variables.
  Object.assign(sql.options, { target_session_attrs: null, require_auth: target.authMethods?.join() ?? null });
  return sql;
}
