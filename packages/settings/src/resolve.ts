import { readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { messageOf, UserError } from "@millrace/model";
import { asText, type ConfigFile, isOn, valueAt } from "./config-file.ts";
import { type Declaration, flagOf, type Read, variableOf } from "./declaration.ts";
import { readHome } from "./places.ts";
import { describeSettings, readSettings, type Settings } from "./settings.ts";

export type Environment = Record<string, string | undefined>;

export interface Sources {
  /** By flag, with its dashes. */
  flags: Map<string, string>;
  env: Environment;
  /** Gives nothing for a file that is not there. */
  readConfig(path: string): Promise<ConfigFile | undefined>;
}

interface Found {
  text: string;
  /** Names it in a message. */
  where: string;
  base: string;
}

function fromSecretFile(where: string, path: string): Found {
  try {
    const bytes = readFileSync(path);
    // PowerShell writes UTF-16. The decoder drops a byte-order mark.
    const text = new TextDecoder(bytes[0] === 0xff ? "utf-16le" : "utf-8").decode(bytes).replace(/[\r\n]+$/, "");
    // Treating this as unset would leave the API open or choose another database.
    if (text === "") throw new Error(`${path} is empty`);
    return { text, where, base: process.cwd() };
  } catch (error) {
    throw new UserError(`${where} names a file that cannot be read: ${messageOf(error)}`);
  }
}

/** Yields values in order of precedence: flags, Millrace's variable, the other engines' variables, then the files. */
function* candidates(setting: Declaration, { flags, env }: Sources, files: ConfigFile[]): Generator<Found> {
  const base = process.cwd();
  for (const where of [flagOf(setting), ...(setting.flags ?? [])]) yield { text: flags.get(where) ?? "", where, base };
  for (const where of [variableOf(setting), ...(setting.variables ?? [])]) {
    yield { text: env[where] ?? "", where, base };
    const path = setting.secret && env[`${where}_FILE`];
    if (path) yield fromSecretFile(`${where}_FILE`, path);
  }
  for (const file of files) {
    const switchedOn = Object.entries(setting.switchedKeys ?? {}).filter(([, other]) => isOn(files, other));
    for (const key of [...(setting.keys ?? []), ...switchedOn.map(([key]) => key), setting.name]) {
      const text = asText(valueAt(file.values, key) ?? "");
      // Dagu fills in variables here, and its manuals write `${HOME}/dags`.
      const filled = text.replace(/\$\{(\w+)\}/g, (written, name: string) => env[name] ?? written);
      if (setting.secret && /^\$\{\w+\}$/.test(text) && (filled === text || filled === ""))
        throw new UserError(`${key} in ${file.path} is ${text}, and that variable is not set`);
      yield { text: filled, where: `${key} in ${file.path}`, base: dirname(file.path) };
    }
  }
}

function reader(sources: Sources, files: ConfigFile[], faults: string[]): Read {
  return (setting, fallback) => {
    for (const { text, where, base } of candidates(setting, sources, setting.name === "home" ? [] : files)) {
      if (text === "") continue;
      const value = setting.parser.parse(setting.secret ? text : text.trim(), base);
      if (value !== undefined) return value;
      faults.push(`${where} must be ${setting.parser.expects}${setting.secret ? "" : `, not "${text}"`}`);
      break;
    }
    return fallback;
  };
}

export interface Resolved {
  settings: Settings;
  /** The configuration files that were read, the strongest first. */
  files: ConfigFile[];
}

/** Reads every setting, and reports all faults at once. */
export async function resolveSettings(sources: Sources): Promise<Resolved> {
  const faults: string[] = [];
  const home = readHome(reader(sources, [], []));
  const found = await Promise.all(["admin.yaml", "config.yaml"].map((name) => sources.readConfig(join(home, name))));
  const files = found.filter((file) => file !== undefined);
  const settings = readSettings(reader(sources, files, faults));
  if (settings.leaseMs < settings.heartbeatMs * 5) {
    faults.push(
      `MILLRACE_LEASE_MS (${settings.leaseMs}) must be at least five times MILLRACE_HEARTBEAT_MS (${settings.heartbeatMs})`,
    );
  }
  if (faults.length > 0) throw new UserError(faults.join("\n"));
  return { settings, files };
}

/** What steps may inherit: an environment without the engine's credentials, under whatever name. */
export function withoutCredentials(env: Environment, { databaseUrl, access }: Settings): Record<string, string> {
  const secrets = describeSettings().filter((setting) => setting.secret);
  const names = secrets.flatMap((setting) => [variableOf(setting), ...(setting.variables ?? [])]);
  const hidden = new Set(names.flatMap((name) => [name, `${name}_FILE`]));
  for (const name of ["MILLRACE_TLS_KEY", "DAGU_KEY_FILE"]) hidden.add(name);
  const databasePassword = /^[^/]*\/\/[^:/]*:(.*)@/.exec(databaseUrl ?? "")?.[1];
  // The drivers fall back on this variable.
  if (databaseUrl && !databasePassword) hidden.add("PGPASSWORD");
  // A short password may be an ordinary word, such as the value of USER.
  const values = [databaseUrl, databasePassword, access.password, access.token].filter(
    (value = "") => value.length > 8,
  );
  const kept: Record<string, string> = {};
  for (const [name, value] of Object.entries(env)) {
    if (value !== undefined && !hidden.has(name) && !values.includes(value)) kept[name] = value;
  }
  return kept;
}
