import { setTimeout as delay } from "node:timers/promises";
import { UserError } from "@millrace/model";
import type Docker from "dockerode";
import type { RE2JS } from "re2js";
import type { Context, Sink } from "../executor.ts";
import { untilStopped } from "../shared/stopping.ts";
import { ifStatus, relay } from "./engine.ts";
import type { ContainerPlan } from "./plan.ts";

const READY_SECONDS = 120;
const POLL_MS = 100;
const LONGEST_LINE = 64 * 1024;

type State = Docker.ContainerInspectInfo["State"];

export function untilReady(
  engine: Docker,
  container: Docker.Container,
  plan: ContainerPlan,
  context: Context,
): Promise<void> {
  const wait = async (signal: AbortSignal): Promise<void> => {
    const until = async (isReady: (state: State) => boolean): Promise<void> => {
      while (!isReady(await runningState(container, signal))) await delay(POLL_MS, undefined, { signal });
    };
    await until(({ Health }) => {
      if (plan.waitFor === "running") return true;
      if (!Health) context.warn(`${plan.image} has no health check, so waitFor: healthy only waits for it to run`);
      return !Health || Health.Status === "healthy";
    });
    if (plan.logPattern === undefined) return;
    const search = await searchLogs(engine, container, plan.logPattern, signal);
    await until(search.hasMatched).finally(search.end);
  };
  const wanted = [plan.waitFor, plan.logPattern && `a log line like ${plan.logPattern.pattern()}`].filter(Boolean);
  const message = `the container was not ready within ${READY_SECONDS} s (${wanted.join(", then ")})`;
  return untilStopped(context, wait, { ms: READY_SECONDS * 1000, message });
}

/** Waits for someone else's container to run, and gives its id. */
export function untilRunning(engine: Docker, name: string, context: Context): Promise<string> {
  const wait = async (signal: AbortSignal): Promise<string> => {
    for (let tries = 0; ; tries++) {
      const found = await engine.getContainer(name).inspect({ abortSignal: signal }).catch(ifStatus(404));
      if (found?.State.Running) return found.Id;
      if (tries === 0) context.stderr(`waiting for the container ${name} (${found?.State.Status ?? "not there"})\n`);
      await delay(POLL_MS * 3, undefined, { signal });
    }
  };
  const message = `the container ${name} was not running within ${READY_SECONDS} s`;
  return untilStopped(context, wait, { ms: READY_SECONDS * 1000, message });
}

async function runningState(container: Docker.Container, abortSignal: AbortSignal): Promise<State> {
  const { State: state, RestartCount } = await container.inspect({ abortSignal });
  if (state.Status === "running") return state;
  const restarts = RestartCount > 0 ? `, after ${RestartCount} restarts` : "";
  throw new UserError(
    `the container ended before it was ready: ${state.Status}, exit code ${state.ExitCode}${restarts}`,
  );
}

async function searchLogs(
  engine: Docker,
  container: Docker.Container,
  pattern: RE2JS,
  signal: AbortSignal,
): Promise<{ hasMatched(): boolean; end(): void }> {
  let hasMatched = false;
  const searchLines = (): Sink => {
    const decoder = new TextDecoder();
    let rest = "";
    return (data) => {
      const lines = (rest + (typeof data === "string" ? data : decoder.decode(data, { stream: true }))).split(/\r?\n/);
      rest = (lines.pop() ?? "").slice(-LONGEST_LINE);
      hasMatched ||= lines.some((line) => pattern.test(line));
    };
  };
  const ended = new AbortController();
  const abortSignal = AbortSignal.any([signal, ended.signal]);
  const logs = await container.logs({ follow: true, stdout: true, stderr: true, abortSignal });
  // If the log breaks off, the container's state says why.
  relay(engine, logs, { stdout: searchLines(), stderr: searchLines() }).catch(() => {});
  return { hasMatched: () => hasMatched, end: () => ended.abort() };
}
