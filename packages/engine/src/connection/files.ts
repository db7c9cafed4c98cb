import { existsSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { messageOf, UserError } from "@millrace/model";
import { badUrl, type Keywords } from "./url.ts";

// The files that libpq reads beside a URL.

/** Returns undefined if there is no such file. */
export function readIfPresent(path: string | undefined, parameter: string): string | undefined {
  if (path === undefined || !existsSync(path)) return undefined;
  try {
    return readFileSync(path, "utf8");
  } catch (error) {
    throw new UserError(`the file of ${parameter} cannot be read (${messageOf(error)})`, { cause: error });
  }
}

/** The parameters of a section of the first service file that has it. */
export function readService(name: string, ownFile: string | undefined, systemFolder: string | undefined): Keywords {
  for (const file of [ownFile, systemFolder && join(systemFolder, "pg_service.conf")]) {
    const sections = readIfPresent(file, "PGSERVICEFILE")?.split(/^\s*(?=\[)/m);
    const section = sections?.find((text) => text.startsWith(`[${name}]`));
    if (section === undefined) continue;
    const lines = Array.from(section.matchAll(/^\s*(\w+)=(.*)$/gm));
    // The first line for a parameter counts.
    return new Map(lines.reverse().map(([, key = "", value = ""]) => [key, value.trimEnd()]));
  }
  throw badUrl(`no service file defines "${name}"; set PGSERVICEFILE, or remove service and PGSERVICE`);
}

const PASSWORD_FIELD = /((?:\\.|[^\\:])*)(?::|\\?$)/g;

/** Looks up host, port, database and user. A file that others may read is ignored, as libpq does. */
export function passwordFromFile(file: string | undefined, wanted: string[]): string | undefined {
  if (file === undefined || !existsSync(file) || (statSync(file).mode & 0o077) !== 0) return undefined;
  const plain = (field = ""): string => field.replace(/\\(.)/g, "$1");
  for (const line of readIfPresent(file, "passfile")?.split(/\r?\n/) ?? []) {
    const fields = Array.from(line.matchAll(PASSWORD_FIELD), ([, field]) => field);
    if (wanted.every((value, index) => fields[index] === "*" || plain(fields[index]) === value))
      return plain(fields[4]);
  }
  return undefined;
}
