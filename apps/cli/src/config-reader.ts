import { readFileSync } from "node:fs";
import { decodeText } from "@millrace/flows/decode";
import { isJsonObject, type Json, messageOf, UserError } from "@millrace/model";
import type { ConfigFile } from "@millrace/settings";
import { parse } from "yaml";

export function readConfigFile(path: string): ConfigFile {
  let values: Json;
  try {
    // Every value is read as text, so that a password such as 0123 is kept as typed.
    values = parse(decodeText(readFileSync(path), path), { schema: "failsafe", merge: true, logLevel: "error" }) || {};
  } catch (error) {
    throw error instanceof UserError ? error : new UserError(`${path}: ${messageOf(error)}`);
  }
  if (!isJsonObject(values)) throw new UserError(`${path} must hold a map of settings`);
  return { path, values };
}
