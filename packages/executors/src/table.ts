import { UserError } from "@millrace/model";
import type { Executor } from "./executor.ts";

const loaders = new Map<string, () => Promise<{ execute: Executor }>>([
  ["archive", () => import("./archive/archive.ts")],
  ["container", () => import("./container/step-container.ts")],
  ["docker", () => import("./container/docker.ts")],
  ["file", () => import("./file/file.ts")],
  ["http", () => import("./http/http.ts")],
  ["jq", () => import("./jq/jq.ts")],
  ["log", () => import("./log/log.ts")],
  ["mail", () => import("./mail/mail.ts")],
  ["run-container", () => import("./container/run-container.ts")],
  ["ssh", () => import("./ssh/ssh.ts")],
  ["wait", () => import("./wait/wait.ts")],
]);

/** Loads an executor, and its libraries, when a step first uses it. */
export async function loadExecutor(name: string): Promise<Executor> {
  const load = loaders.get(name);
  if (load === undefined) throw new UserError(`there is no executor "${name}"`);
  return (await load()).execute;
}
