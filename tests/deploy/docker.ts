import { spawnSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { setTimeout as delay } from "node:timers/promises";
import { type Env, Running } from "@millrace/testing/millrace";
import type { TestScope } from "@millrace/testing/scratch";
import { until } from "@millrace/testing/until";
import { run } from "./programs.ts";

export const IMAGE = process.env.MILLRACE_TEST_IMAGE ?? "millrace-test";

/** All containers together may get the CPU share of one process, so a busy machine needs a longer one. */
export const LEASE_MS = Number(process.env.MILLRACE_TEST_LEASE_MS ?? 12_000);

export function hasEngine(): boolean {
  return spawnSync("docker", ["version"]).status === 0;
}

export function docker(...args: string[]): Promise<string> {
  return run("docker", args);
}

export function dockerCompose(args: string[], variables: Env): Promise<string> {
  // So that no override file of this clone is read.
  const env = { COMPOSE_FILE: "docker-compose.yml", ...variables };
  const hasPlugin = spawnSync("docker", ["compose", "version"]).status === 0;
  return hasPlugin ? run("docker", ["compose", ...args], env) : run("docker-compose", args, env);
}

export function uniqueName(): string {
  return `millrace-test-${randomBytes(4).toString("hex")}`;
}

/** A new volume or network, which is removed after the test. */
export async function make(test: TestScope, kind: "volume" | "network"): Promise<string> {
  const name = uniqueName();
  await docker(kind, "create", name);
  test.onTestFinished(async () => void (await docker(kind, "rm", name)));
  return name;
}

/** `docker run --detach`. The container is removed after the test. */
export async function startContainer(test: TestScope, args: string[]): Promise<string> {
  const name = uniqueName();
  test.onTestFinished(async () => void (await docker("rm", "--force", "--volumes", name)));
  await docker("run", "--detach", "--name", name, ...args);
  return name;
}

export async function inspect(container: string) {
  return JSON.parse(await docker("container", "inspect", container))[0];
}

export async function logsOf(container: string): Promise<string> {
  const { stdout, stderr } = await new Running("docker", ["logs", container]).ended;
  return stdout + stderr;
}

export async function urlOf(container: string, port: number): Promise<string> {
  return `http://${await docker("port", container, String(port))}`;
}

/** Waits for something that a container should do, and fails with its log if it ends first. */
export function untilContainer<T>(container: string, what: string, probe: () => Promise<T>) {
  const check = async () => {
    const found = await probe().catch(() => undefined);
    if (found || (await inspect(container)).State.Running) return found;
    throw new Error(`${container} ended before ${what}:\n${await logsOf(container)}`);
  };
  return until(`${container} and ${what}`, slowly(check), 180_000);
}

export function untilHealthy(container: string) {
  return untilContainer(
    container,
    "its health",
    async () => (await inspect(container)).State.Health.Status === "healthy",
  );
}

/** For a probe that starts a process, which at `until`'s own pace would take a core from what it waits for. */
function slowly<T>(probe: () => Promise<T>): () => Promise<T> {
  return async () => {
    const found = await probe();
    if (!found) await delay(500);
    return found;
  };
}

export function basicAuth(user: string, password: string): Record<string, string> {
  return { authorization: `Basic ${Buffer.from(`${user}:${password}`).toString("base64")}` };
}
