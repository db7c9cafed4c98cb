import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { interpreterFault, scriptFault, stepScriptPath } from "@millrace/flows";
import { type AttemptResult, areas, type Claim, type Failure, type ScriptSpec } from "@millrace/model";
import type { AttemptContext, Exit, Runner } from "../attempt-context.ts";
import { timestamp } from "../attempt-context.ts";
import { runLogFolder, stepLogPaths } from "../log-paths.ts";
import { cachedScript } from "./cache.ts";

export interface ScriptOptions {
  /** The address under which scripts reach the script routes. */
  apiBase(): Promise<string>;
  abortGraceMs: number;
}

/** A worker that was itself started by a step must not pass that step's variables on. */
const OF_AN_ATTEMPT = /^MAXQ_(RUN_ID|FLOW_NAME|API|COMPLETED_STAGE|FAILED_STAGE|STAGE|STEP_ID|STEP_NAME|STEP_TIMEOUT)$/;

function variablesOf({ run, step }: Claim, script: ScriptSpec, api: string): Record<string, string> {
  const shared = { MAXQ_RUN_ID: run.id, MAXQ_FLOW_NAME: run.flowKey, MAXQ_API: api };
  if (run.scheduledAt !== null) Object.assign(shared, { MILLRACE_SCHEDULED_AT: timestamp(run.scheduledAt) });
  if (script.kind === "call") {
    return {
      ...shared,
      MAXQ_COMPLETED_STAGE: script.completedStage ?? "",
      MAXQ_FAILED_STAGE: script.failedStage ?? "",
    };
  }
  return {
    ...shared,
    MAXQ_STAGE: step.stageName ?? "",
    MAXQ_STEP_ID: step.key,
    MAXQ_STEP_NAME: step.name,
  };
}

/** Brings the run's folders up to date, and gives the variables that name them, and the step's own. */
async function openFolders(
  { claim, host, files }: AttemptContext,
  script: ScriptSpec,
  flowDir: string,
): Promise<Record<string, string>> {
  const { locations } = host;
  const given = script.kind === "step" ? Object.entries(script.env) : [];
  await Promise.all(areas.map((area) => files.open(claim.run, area)));
  await files.openMentioned(given.map(([, text]) => text));
  const variables: Record<string, string> = {
    MILLRACE_WORKSPACE: locations.pathOf(claim.run, "work"),
    MILLRACE_ARTIFACTS_DIR: locations.pathOf(claim.run, "artifacts"),
    MILLRACE_FLOW_DIR: flowDir,
  };
  for (const [name, text] of given) variables[name] = await locations.localPaths(text);
  return variables;
}

async function failureOf(exit: Exit, path: string): Promise<Failure | undefined> {
  if (exit.kind === "signalled")
    return { reason: "signal", signal: exit.signal, message: `it was ended by ${exit.signal}` };
  if (exit.kind === "exited" && exit.code === 0) return undefined;
  // With `#!/usr/bin/env bash`, a fault in that line shows as the exit code 127.
  const fault = (await scriptFault(path)) ?? (await interpreterFault(path));
  if (exit.kind === "unstarted") return { reason: "spawn_failed", message: fault ?? exit.message };
  if (fault && exit.code >= 126) return { reason: "spawn_failed", message: fault };
  return { reason: "exit_code", exitCode: exit.code, message: `it exited with code ${exit.code}` };
}

async function attempt(context: AttemptContext, script: ScriptSpec, options: ScriptOptions): Promise<AttemptResult> {
  const { claim, host, token } = context;
  // The flows volume may be mounted at another path here than where the run was recorded.
  const folder = existsSync(claim.run.path) ? claim.run.path : join(host.flowsRoot, claim.run.flowKey);
  const path = script.kind === "call" ? join(folder, "flow.sh") : stepScriptPath(folder, claim.step.name);
  const paths = stepLogPaths(
    runLogFolder(host.logDir, claim.run.flowName, claim.run.id),
    claim.step,
    claim.attemptNumber,
    false,
  );
  const logs = context.openLogs({ paths, secrets: [token], onDemand: true });
  const inherited = Object.fromEntries(Object.entries(host.env).filter(([name]) => !OF_AN_ATTEMPT.test(name)));
  const env = {
    ...inherited,
    PWD: dirname(path),
    ...variablesOf(claim, script, `${await options.apiBase()}/t/${token}/api/v1`),
    ...(await openFolders(context, script, folder)),
  };

  const cached =
    script.kind === "step" && script.cache
      ? await cachedScript({ cache: script.cache, env: script.env, flowDir: folder, path }, context)
      : undefined;
  const reused = await cached?.reuse(() => logs);
  if (reused) return { kind: "end", status: "succeeded", exitCode: 0, cachedFrom: reused.runId, posted: reused.posted };

  const timeoutSec = script.kind === "step" ? Number(script.env.MAXQ_STEP_TIMEOUT ?? 0) : 0;
  const stop = new AbortController();
  const timer =
    timeoutSec > 0 ? setTimeout(() => stop.abort("overdue"), Math.min(timeoutSec * 1000, 2 ** 31 - 1)) : undefined;
  if (context.stop.aborted) stop.abort();
  context.stop.addEventListener("abort", () => stop.abort());
  const sinks = cached?.recording(logs) ?? logs;
  const launch = { argv: [path], cwd: dirname(path), env, ...sinks, stop: stop.signal, graceMs: options.abortGraceMs };
  const exit = await context.launch({ ...launch, stopSignal: "SIGTERM" }).finally(() => clearTimeout(timer));

  const exitCode = exit.kind === "exited" ? exit.code : undefined;
  if (context.stop.aborted) return { kind: "end", status: "aborted", exitCode };
  const error = stop.signal.aborted
    ? { reason: "timeout", message: `it took longer than its MAXQ_STEP_TIMEOUT of ${timeoutSec} s` }
    : await failureOf(exit, path);
  if (!error) {
    await cached?.keep({ posted: await context.cache.posted() });
    return { kind: "end", status: "succeeded", exitCode };
  }
  if (error.reason === "spawn_failed") logs.stderr(`${error.message}\n`);
  const hasRetries = script.kind === "step" && claim.step.retries < script.maxRetries;
  return {
    ...(hasRetries ? { kind: "again", why: "retry", delayMs: 0 } : { kind: "end" }),
    status: "failed",
    exitCode,
    error,
  };
}

/** Runs `flow.sh` and `step.sh`. */
export function createScriptRunner(options: ScriptOptions): Runner {
  return {
    attempt(context): Promise<AttemptResult> {
      const { spec, key } = context.claim.step;
      if (spec.kind === "source") throw new Error(`step "${key}" has no script`);
      return attempt(context, spec, options);
    },
    heldRuns: () => [],
    release: async () => {},
  };
}
