import { existsSync } from "node:fs";
import { isIP } from "node:net";
import { type Environment, Parameters } from "./parameters.ts";
import { readTls, type Tls } from "./tls.ts";
import { badUrl } from "./url.ts";

export interface Host {
  /** What the certificate and the password file call it. */
  name: string;
  /** A name or an address for TCP, or the folder of a Unix socket. */
  address: string;
  port: number;
}

const SESSION_KINDS = ["any", "read-write", "read-only", "primary", "standby", "prefer-standby"] as const;
export type SessionKind = (typeof SESSION_KINDS)[number];

const AUTH_METHODS = ["none", "password", "md5", "scram-sha-256", "gss", "sspi"];

/** All that a URL means, once the variables and the defaults have been filled in. */
export interface Target {
  hosts: [Host, ...Host[]];
  sessionKind: SessionKind;
  database: string;
  user: string;
  password: string | undefined;
  passwordFile: string | undefined;
  /** The methods by which the server may check the user. Undefined allows all. */
  authMethods: string[] | undefined;
  channelBinding: "disable" | "prefer" | "require";
  tls: Tls;
  /** For each host. */
  connectTimeoutSec: number;
  /** Zero turns keepalives off. */
  keepAliveSec: number;
  applicationName: string | undefined;
  /** Sent to the server at the start of each connection. */
  settings: Record<string, string>;
  driverOptions: [string, string][];
}

// Times are read as text, and a day is taken for 24 hours. Settings of a connection override those of the server,
// the database and the role, and PgBouncer carries these two to whichever server it picks.
const TIME_SETTINGS = { DateStyle: "ISO, MDY", TimeZone: "UTC" };

const DEFAULT_PORT = 5432;
/** Where the usual builds of libpq look when no host is named. */
const SOCKET_FOLDER = process.platform === "darwin" ? "/tmp" : "/var/run/postgresql";

/** The path of the host's Unix socket, if it is one. */
export function socketOf({ address, port }: Host): string | undefined {
  return address.startsWith("/") ? `${address}/.s.PGSQL.${port}` : undefined;
}

export function describeHost(host: Host): string {
  return socketOf(host) ?? `${isIP(host.address) === 6 ? `[${host.address}]` : host.address}:${host.port}`;
}

function defaultHosts(port: number): Host[] {
  const local = { name: "localhost", address: SOCKET_FOLDER, port };
  return [...(existsSync(socketOf(local) ?? "") ? [local] : []), { name: "localhost", address: "localhost", port }];
}

function readHosts(given: Parameters): Host[] {
  const [names, addresses] = [given.text("host")?.split(","), given.text("hostaddr")?.split(",")];
  const ports = given.text("port")?.split(",") ?? [""];
  const count = (addresses ?? names)?.length ?? 1;
  if (names && names.length !== count) given.refuse("hostaddr", "must have one address for each host");
  if (ports.length !== 1 && ports.length !== count) given.refuse("port", "must be one port, or one for each host");
  return Array.from({ length: count }, (_, index): Host[] => {
    const port = Number((ports[index] ?? ports[0]) || DEFAULT_PORT);
    if (!Number.isInteger(port) || port < 1 || port > 65_535) given.refuse("port", "must be from 1 to 65535");
    const address = addresses?.[index] || names?.[index];
    return address ? [{ name: names?.[index] || address, address, port }] : defaultHosts(port);
  }).flat();
}

function shuffled(hosts: Host[]): Host[] {
  const left = [...hosts];
  return hosts.flatMap(() => left.splice(Math.floor(Math.random() * left.length), 1));
}

function readAuthMethods(given: Parameters): string[] | undefined {
  const listed = given.text("require_auth")?.split(",");
  if (!listed) return undefined;
  const sign = listed[0]?.startsWith("!") ? "!" : "";
  const isListed = (method: string): boolean => listed.includes(sign + method);
  if (!listed.every((item) => [...AUTH_METHODS, "oauth"].some((method) => item === sign + method)))
    given.refuse("require_auth", `must list some of ${AUTH_METHODS.join(", ")}, all with a ! before them or none`);
  const allowed = AUTH_METHODS.filter((method) => isListed(method) === (sign === ""));
  return allowed.length > 0 ? allowed : given.refuse("require_auth", "allows no method that Millrace has");
}

function readSettings(given: Parameters): Record<string, string> {
  const options = given.text("options");
  const others = given.serverSettings.filter(([name]) => !/^(datestyle|timezone)$/i.test(name));
  // The server would take it for the database's name, and not for an unknown setting.
  if (others.some(([name]) => name === "database")) throw badUrl('it has the parameter "database"; write dbname');
  return { ...(options && { options }), ...Object.fromEntries(others), ...TIME_SETTINGS };
}

function positive(number: number | undefined): number | undefined {
  return number !== undefined && number > 0 ? number : undefined;
}

/** Reads a URL as libpq does. What would protect the connection there, and cannot here, is refused. */
export function readTarget(url: string, env: Environment): Target {
  const given = new Parameters(url, env);
  const hosts = readHosts(given);
  const isRandom = given.oneOf("load_balance_hosts", ["disable", "random"]) === "random";
  const [first = given.refuse("host", "is empty"), ...others] = isRandom ? shuffled(hosts) : hosts;
  if (given.oneOf("gssencmode", ["disable", "prefer", "require"]) === "require")
    given.refuse("gssencmode", "is require, but Millrace has no GSSAPI; use sslmode for encryption");
  if (given.text("requirepeer") && hosts.some(socketOf))
    given.refuse("requirepeer", "cannot be checked by Millrace; remove it");
  return {
    hosts: [first, ...others],
    sessionKind: given.oneOf("target_session_attrs", SESSION_KINDS) ?? "any",
    database: given.text("dbname") ?? given.user,
    user: given.user,
    password: given.text("password"),
    passwordFile: given.text("passfile") ?? given.inHome(".pgpass"),
    authMethods: readAuthMethods(given),
    channelBinding: given.oneOf("channel_binding", ["disable", "prefer", "require"]) ?? "prefer",
    tls: readTls(given),
    connectTimeoutSec: positive(given.integer("connect_timeout")) ?? 5,
    keepAliveSec: given.integer("keepalives") === 0 ? 0 : (positive(given.integer("keepalives_idle")) ?? 10),
    applicationName: given.text("application_name") ?? given.text("fallback_application_name"),
    settings: readSettings(given),
    driverOptions: given.driverOptions,
  };
}
