import type { StartOptions } from "@millrace/api";
import { givenParams } from "@millrace/flows";
import type { StartMode } from "@millrace/model";
import { parseJson, UserError } from "@millrace/model";
import type { Invocation } from "../invocation.ts";

export function givenOnCommandLine({ option, args }: Invocation): { text?: string; args: string[] } {
  return { text: option("params"), args: args.slice(1) };
}

export function startOptions(invocation: Invocation, mode: StartMode): StartOptions {
  const { option } = invocation;
  const inputText = option("input");
  const input = inputText === undefined ? undefined : parseJson(inputText);
  if (inputText !== undefined && input === undefined)
    throw new UserError(`--input must be JSON, such as '{"day": "monday"}'`);
  const params = givenParams(givenOnCommandLine(invocation), invocation.settings.limits);
  const noCache = option("cache") === "false" || option("reuse") === "false";
  return { mode, trigger: "cli", input, params, noCache, chosenId: option("runId"), name: option("name") || undefined };
}
