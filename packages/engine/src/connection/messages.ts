import { messageOf, UserError } from "@millrace/model";
import { sqlState } from "../store/errors.ts";
import { describeHost, readTarget, type Target } from "./target.ts";

/** Names a database without its password. */
export function describeDatabase({ hosts, database }: Target): string {
  // After a password with a stray `/`, the rest of it is taken for the database's name.
  return database.includes("@") ? "the database" : `the database at ${hosts.map(describeHost).join()}/${database}`;
}

function cureOf(error: unknown, { settings }: Target): string {
  const refused = /(?:unrecognized configuration|unsupported startup) parameter:? "?([\w.]+)/.exec(
    messageOf(error),
  )?.[1];
  if (refused === "options") return "remove options from MILLRACE_DATABASE_URL, and unset PGOPTIONS";
  if (refused && refused in settings)
    return `MILLRACE_DATABASE_URL has the unknown parameter "${refused}"; correct or remove it`;
  if (sqlState(error) === "42501" && /for database/.test(messageOf(error)))
    return "grant CONNECT on that database to the role in MILLRACE_DATABASE_URL";
  return "check MILLRACE_DATABASE_URL";
}

export function cannotConnect(target: Target, error: unknown): UserError {
  // Such a name may be the rest of a password, and the server quotes it.
  const why = target.database.includes("@") ? messageOf(error).replaceAll(target.database, "…") : messageOf(error);
  return new UserError(`cannot connect to ${describeDatabase(target)}: ${why}; ${cureOf(error, target)}`, {
    cause: error,
  });
}

export function unreachable(url: string, error: unknown): UserError {
  return error instanceof UserError ? error : cannotConnect(readTarget(url, process.env), error);
}
