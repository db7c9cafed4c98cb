import { UserError } from "@millrace/model";

// A URL of libpq's is not one of the web's: it may list several hosts, and `#` and `+` are ordinary characters.

/** Parameters under libpq's names, with the parts of the URL among them. */
export type Keywords = Map<string, string>;

/** It quotes no value, since a password with a stray `/` or `&` ends up in other parts of the URL. */
export function badUrl(problem: string): UserError {
  return new UserError(`MILLRACE_DATABASE_URL cannot be used: ${problem}`);
}

/** A `%` that starts no escape stands for itself. */
function decode(text: string): string {
  return text.replace(/(%[\da-f]{2})+/gi, (escapes) => Buffer.from(escapes.replaceAll("%", ""), "hex").toString());
}

const HOST = /^(?:\[(?<ipv6>[^\]]+)\]|(?<name>[^:[]*))(?::(?<port>\d*))?$/;

/** The position of the `@` that ends the user and the password, or -1. The password may hold `@` and `?`. */
function endOfLogin(rest: string): number {
  const [head = ""] = rest.split("/");
  const [beforeQuery = ""] = head.split("?");
  const hosts = beforeQuery.slice(beforeQuery.lastIndexOf("@") + 1).split(",");
  const hasQuery = /^\?\w+=/.test(head.slice(beforeQuery.length)) && hosts.every((host) => HOST.test(host));
  return hasQuery ? beforeQuery.lastIndexOf("@") : head.lastIndexOf("@");
}

function readHosts(list: string): { host: string; port: string } {
  const parts = list.split(",").map((part) => HOST.exec(part)?.groups);
  if (parts.includes(undefined))
    throw badUrl("a host or its port is malformed; write an IPv6 address in brackets, and a / in a password as %2F");
  const ports = parts.map((part) => part?.port ?? "");
  return {
    host: parts.map((part) => decode(part?.ipv6 ?? part?.name ?? "")).join(),
    port: ports.some(Boolean) ? ports.join() : "",
  };
}

/** JDBC and Node's drivers say `ssl`, and libpq once said `requiressl`. */
const SSL_SWITCH: Record<string, string> = { true: "require", 1: "require", false: "disable", 0: "disable" };

function readParameter(pair: string): [name: string, value: string] {
  const equals = pair.indexOf("=");
  if (equals < 1) throw badUrl("a parameter is not of the form name=value; write a & in a value as %26");
  const [name, text] = [decode(pair.slice(0, equals)), pair.slice(equals + 1)];
  // URL builders write the spaces of `-c name=value` as `+`, which the server could not take for anything else.
  const value = decode(name === "options" && /^-c\+|\+-[c-]/.test(text) ? text.replaceAll("+", " ") : text);
  if (name === "ssl") return ["sslmode", SSL_SWITCH[value] ?? value];
  if (name === "requiressl") return ["sslmode", value === "1" ? "require" : "prefer"];
  return [name, value];
}

export function readUrl(url: string): Keywords {
  const rest = /^postgres(?:ql)?:\/\/(.*)$/s.exec(url.trim())?.[1];
  if (rest === undefined) throw badUrl("it must start with postgres:// or postgresql://");
  const at = endOfLogin(rest);
  const [user = "", ...password] = rest.slice(0, Math.max(at, 0)).split(":");
  const [, hosts = "", dbname = "", query = ""] = /^([^/?]*)\/?([^?]*)\??(.*)$/s.exec(rest.slice(at + 1)) ?? [];
  const parts = { user: decode(user), password: decode(password.join(":")), dbname: decode(dbname) };
  const given = Object.entries({ ...parts, ...readHosts(hosts) }).filter(([, value]) => value !== "");
  const keywords = new Map([...given, ...query.split("&").filter(Boolean).map(readParameter)]);
  if ([...keywords].flat().some((text) => text.includes("\0"))) throw badUrl("it must not hold %00");
  return keywords;
}
