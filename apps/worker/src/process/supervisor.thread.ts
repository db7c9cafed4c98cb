import { rmSync } from "node:fs";
import { setTimeout as delay } from "node:timers/promises";
import { codeOf, messageOf } from "@millrace/model";
import { groupRuns, signalGroup } from "./groups.ts";
import { type SpawnCommand, type SupervisorCommand, type SupervisorEvent, sharedNow } from "./protocol.ts";
import { spawn } from "./spawn.ts";

// The supervisor is a small process that starts a worker's steps, each in its own process group. It kills them when the
// worker dies or stops renewing its lease.

interface Group {
  pid: number;
  /** After a stop, the rest of the group is killed at this time. */
  killAt?: number;
  killer?: NodeJS.Timeout;
  expired?: boolean;
}

const [, , tempDir] = process.argv;
const groups = new Map<number, Group>();
let expiry: NodeJS.Timeout | undefined;
let deadline = Number.POSITIVE_INFINITY;

function emit(event: SupervisorEvent): void {
  if (process.connected) process.send?.(event, () => {});
}

async function finish(id: number, group: Group, code: number | null, signal: NodeJS.Signals | null): Promise<void> {
  // A worker's death can break the step's pipes before it shows here, and the rest of the group must end with it.
  if (code !== 0 && group.killAt === undefined && signalGroup(group.pid, 0)) await delay(200);
  // A step that was told to stop is over only when its whole group is. One that cannot be killed is not waited for.
  while (group.killAt !== undefined && performance.now() < group.killAt + 1000 && groupRuns(group.pid)) await delay(25);
  clearTimeout(group.killer);
  groups.delete(id);
  emit(group.expired ? { kind: "expired", id } : { kind: "ended", id, code, signal });
}

function start(command: SpawnCommand): void {
  const { id } = command;
  try {
    const group: Group = { pid: spawn(command, (code, signal) => void finish(id, group, code, signal)) };
    groups.set(id, group);
    emit({ kind: "started", id, pid: group.pid });
  } catch (error) {
    emit({ kind: "unstarted", id, code: codeOf(error) ?? "", message: messageOf(error) });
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

process.on("message", (command: SupervisorCommand) => {
  if (command.kind === "renew") {
    deadline = command.deadline;
    clearTimeout(expiry);
    expiry = setTimeout(expire, Math.max(0, deadline - sharedNow()));
  } else if (command.kind === "stop") {
    const group = groups.get(command.id);
    if (group) stop(group, command.signal, command.graceMs);
  } else if (sharedNow() >= deadline) emit({ kind: "expired", id: command.id });
  else start(command);
});

function leave(): void {
  expire();
  if (tempDir) rmSync(tempDir, { recursive: true, force: true });
  process.exit(0);
}

process.on("disconnect", leave);
// The worker may have died while this file was loading.
if (!process.connected) leave();
// A signal to the worker's whole service must not end the supervisor while the worker drains.
for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => {});
emit({ kind: "ready" });
