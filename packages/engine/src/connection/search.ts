import { codeOf, messageOf } from "@millrace/model";
import postgres from "postgres";
import { isOutage } from "../store/errors.ts";
import { connectionError, dial, type Route } from "./dial.ts";
import { forDriver, openDriver } from "./driver.ts";
import { describeHost, type Host, type SessionKind, socketOf, type Target } from "./target.ts";

// libpq's way through the hosts and the modes of TLS. Only a login shows whether a route works.

export interface Found {
  route: Route;
  isReadOnly: boolean;
  isStandby: boolean;
}

/** The routes to a host, in the order in which they are tried. */
export function routesTo({ tls: { mode } }: Target, host: Host): [Route] | [Route, Route] {
  const plain: Route = { host, tls: "never" };
  if (mode === "disable" || socketOf(host)) return [plain];
  if (mode === "allow") return [plain, { host, tls: "if-offered" }];
  return mode === "prefer" ? [{ host, tls: "if-offered" }, plain] : [{ host, tls: "always" }];
}

const STATE = `select current_setting('transaction_read_only') = 'on' as is_read_only,
  pg_catalog.pg_is_in_recovery() as is_standby`;

async function logIn(target: Target, route: Route, onTls?: () => void): Promise<Found> {
  const sql = openDriver(target, () => route.host, {
    max: 1,
    fetch_types: false,
    query_timeout: target.connectTimeoutSec * 2,
    socket: () => dial(target, route, onTls).then(forDriver),
  });
  try {
    const [row] = await sql.unsafe(STATE);
    return { route, isReadOnly: row?.is_read_only === true, isStandby: row?.is_standby === true };
  } finally {
    await sql.end({ timeout: 1 });
  }
}

/** Postgres turns a route down as it does a wrong password, and PgBouncer as a breach of the protocol. */
function isRefusal(error: unknown): boolean {
  if (!(error instanceof postgres.PostgresError)) return !isOutage(error);
  return error.code.startsWith("28") || /SSL required/.test(error.message);
}

/** Returns the errors if no route works. */
async function tryHost(target: Target, host: Host): Promise<Found | unknown[]> {
  const errors: unknown[] = [];
  for (const route of routesTo(target, host)) {
    let usedTls = false;
    try {
      return await logIn(target, route, () => {
        usedTls = true;
      });
    } catch (error) {
      errors.push(error);
      const wasPlainAlready = route.tls === "if-offered" && !usedTls;
      if (wasPlainAlready || !isRefusal(error)) break;
    }
  }
  return errors;
}

function suits({ isReadOnly, isStandby }: Found, kind: SessionKind): boolean {
  if (kind === "read-write" || kind === "read-only") return isReadOnly === (kind === "read-only");
  return kind === "any" || isStandby === (kind !== "primary");
}

/** One error that tells of every try. It is an outage if any host may yet come back. */
function failure(failures: { host: Host; error: unknown }[], namesHosts: boolean): Error {
  const lines = failures.map(({ host, error }) => `${namesHosts ? `${describeHost(host)}: ` : ""}${messageOf(error)}`);
  const errors = failures.map(({ error }) => error);
  const message = [...new Set(lines)].join("; ");
  const code = errors.some(isOutage) ? "CONNECTION_FAILED" : codeOf(errors[0]);
  return Object.assign(new Error(message, { cause: errors[0] }), { code });
}

export async function search(target: Target, hosts: Host[]): Promise<Found> {
  const failures: { host: Host; error: unknown }[] = [];
  let secondBest: Found | undefined;
  for (const host of hosts) {
    const found = await tryHost(target, host);
    if (Array.isArray(found)) {
      failures.push(...found.map((error) => ({ host, error })));
      continue;
    }
    if (suits(found, target.sessionKind)) return found;
    if (target.sessionKind === "prefer-standby") secondBest ??= found;
    const message = `it does not suit target_session_attrs=${target.sessionKind}`;
    failures.push({ host, error: connectionError("CONNECTION_UNSUITABLE", message) });
  }
  if (secondBest) return secondBest;
  throw failure(failures, hosts.length > 1);
}
