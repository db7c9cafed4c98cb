import { spawn } from "node:child_process";
import { closeSync, constants, openSync, rmSync } from "node:fs";
import { setTimeout as delay } from "node:timers/promises";
import { codeOf, messageOf } from "@millrace/model/errors";
import { groupRuns, signalGroup } from "./groups.ts";
import { type News, type Order, type SpawnOrder, sharedNow } from "./orders.ts";

// The guard: a small process that starts a worker's steps, each in its own process group, and ends them when
// the worker dies or stops renewing its lease. It must stay small, since the cost of a fork grows with its memory.

interface Group {
  pid: number;
  /** When what is left of it is killed, once it has been told to stop. */
  killAt?: number;
  killer?: NodeJS.Timeout;
  expired?: boolean;
}

const [, , tempDir] = process.argv;
const groups = new Map<number, Group>();
let expiry: NodeJS.Timeout | undefined;
let deadline = Number.POSITIVE_INFINITY;

function tell(news: News): void {
  if (process.connected) process.send?.(news, () => {});
}

async function finish(id: number, group: Group, code: number | null, signal: NodeJS.Signals | null): Promise<void> {
  // A worker's death can break the step's pipes before it shows here, and the rest of the group must end with it.
  if (code !== 0 && group.killAt === undefined && signalGroup(group.pid, 0)) await delay(200);
  // A step that was told to stop is over only when its whole group is. One that cannot be killed is not waited for.
  while (group.killAt !== undefined && performance.now() < group.killAt + 1000 && groupRuns(group.pid)) await delay(25);
  clearTimeout(group.killer);
  groups.delete(id);
  tell(group.expired ? { kind: "expired", id } : { kind: "ended", id, code, signal });
}

function start({ id, argv: [program = "", ...args], cwd, env, pipes }: SpawnOrder): void {
  const refuse = (error: unknown): void =>
    tell({ kind: "unstarted", id, code: codeOf(error) ?? "", message: messageOf(error) });
  const fds: number[] = [];
  try {
    // Without O_NONBLOCK this would hang if the worker had just died. The child gets them blocking.
    for (const path of pipes) fds.push(openSync(path, constants.O_WRONLY | constants.O_NONBLOCK));
    const child = spawn(program, args, { cwd, env, detached: true, stdio: ["ignore", ...fds] }).on("error", refuse);
    if (child.pid === undefined) return;
    const group = { pid: child.pid };
    groups.set(id, group);
    child.on("exit", (code, signal) => finish(id, group, code, signal));
    tell({ kind: "started", id, pid: child.pid });
  } catch (error) {
    refuse(error);
  } finally {
    for (const fd of fds) closeSync(fd);
  }
}

function stop(group: Group, signal: NodeJS.Signals, graceMs: number): void {
  signalGroup(group.pid, signal);
  const killAt = performance.now() + graceMs;
  if (killAt >= (group.killAt ?? Number.POSITIVE_INFINITY)) return;
  group.killAt = killAt;
  clearTimeout(group.killer);
  group.killer = setTimeout(() => signalGroup(group.pid, "SIGKILL"), Math.min(graceMs, 2 ** 31 - 1));
}

function expire(): void {
  deadline = 0;
  for (const group of groups.values()) {
    group.expired = true;
    stop(group, "SIGKILL", 0);
  }
}

process.on("message", (order: Order) => {
  if (order.kind === "renew") {
    deadline = order.deadline;
    clearTimeout(expiry);
    expiry = setTimeout(expire, Math.max(0, deadline - sharedNow()));
  } else if (order.kind === "stop") {
    const group = groups.get(order.id);
    if (group) stop(group, order.signal, order.graceMs);
  } else if (sharedNow() >= deadline) tell({ kind: "expired", id: order.id });
  else start(order);
});

function leave(): void {
  expire();
  if (tempDir) rmSync(tempDir, { recursive: true, force: true });
  process.exit(0);
}

process.on("disconnect", leave);
// The worker may have died while this file was loading.
if (!process.connected) leave();
// A signal to the worker's whole service must not end the guard while the worker drains.
for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => {});
