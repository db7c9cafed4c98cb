import { existsSync } from "node:fs";
import {
  type Audience,
  type ConfigFile,
  describeSettings,
  flagOf,
  resolveSettings,
  type Settings,
  variableOf,
} from "@millrace/settings";
import { type Command, Option } from "commander";

/** What a command was given. */
export interface Invocation {
  settings: Settings;
  configFiles: ConfigFile[];
  args: string[];
  quiet: boolean;
  json: boolean;
  /** An option's text, by its name in camel case. */
  option(name: string): string | undefined;
  /** The texts of an option that may be repeated. */
  list(name: string): string[];
  has(name: string): boolean;
}

/** A command's work. It returns the exit status. */
export type Action = (invocation: Invocation) => Promise<number>;

/** Dagu has these short flags on its server commands. */
const SHORT_FLAGS: Record<string, string> = { "--port": "-p", "--host": "-s", "--flows-root": "-d" };

/** Every command accepts every setting, and lists those that concern it. */
export function addSettings(command: Command, audiences: Audience[]): void {
  for (const setting of describeSettings()) {
    const { placeholder } = setting.parser;
    const shownDefault = setting.shownDefault && ` (default: ${setting.shownDefault})`;
    for (const flag of [flagOf(setting), ...(setting.flags ?? [])]) {
      const short = audiences.includes("api") ? SHORT_FLAGS[flag] : undefined;
      const option = new Option(
        `${short ? `${short}, ` : ""}${flag}${placeholder ? ` <${placeholder}>` : ""}`,
        `${setting.about}${shownDefault} [${variableOf(setting)}]`,
      );
      // Commander would take --no-auth for the opposite of an --auth that is true unless it is given.
      option.negate = false;
      const isListed = audiences.includes(setting.audience) && flag === flagOf(setting);
      command.addOption(option.helpGroup("Settings:").hideHelp(!isListed));
    }
  }
}

export async function invocationOf(command: Command): Promise<Invocation> {
  const values: Record<string, unknown> = command.opts();
  const option = (name: string): string | undefined => (values[name] === undefined ? undefined : String(values[name]));
  const flags = new Map(command.options.map((each) => [each.long ?? "", option(each.attributeName()) ?? ""]));
  const readConfig = async (path: string): Promise<ConfigFile | undefined> =>
    existsSync(path) ? (await import("./config-reader.ts")).readConfigFile(path) : undefined;
  const { settings, files } = await resolveSettings({ flags, env: process.env, readConfig });
  const has = (name: string): boolean => values[name] === true;
  const list = (name: string): string[] => [values[name] ?? []].flat().map(String);
  return {
    settings,
    configFiles: files,
    args: command.args,
    quiet: has("quiet"),
    json: has("json"),
    option,
    list,
    has,
  };
}
