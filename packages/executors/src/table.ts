import { UserError } from "@millrace/model/errors";
import type { Executor } from "./executor.ts";

const loaders = new Map<string, () => Promise<{ execute: Executor }>>([["log", () => import("./log/log.ts")]]);

/** Loads an executor, and its libraries, when a step first uses it. */
export async function loadExecutor(name: string): Promise<Executor> {
  const load = loaders.get(name);
  if (load === undefined) throw new UserError(`there is no executor "${name}"`);
  return (await load()).execute;
}
