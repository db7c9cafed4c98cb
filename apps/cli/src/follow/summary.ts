import type { RunSummary, StepView } from "@millrace/api";
import { streams } from "@millrace/model";
import type { Client } from "../client.ts";
import { oneLine, paint, shellWord, sign, statusWord, took, warningLine } from "../terminal.ts";

const LAST_LINES = 10;
const MAX_FAILURES = 3;

export function runIdOf(run: RunSummary): string {
  return run.chosenId ?? run.id;
}

/** Follows Dagu: a stopped run or unmet preconditions give 0, and any run with an error gives 1. */
export function exitStatus({ status, error }: RunSummary): number {
  if (status === "succeeded") return 0;
  return status === "failed" || status === "rejected" || error !== null ? 1 : 0;
}

async function lastLines(client: Client, { attempts }: StepView): Promise<string[]> {
  const attemptId = attempts.at(-1)?.id;
  if (!attemptId) return [];
  const slices = await Promise.all(
    streams.map((stream) => client.logs.read.query({ attemptId, stream, from: -2048, maxBytes: 2048 })),
  );
  const lines = slices.flatMap(({ data }) => Buffer.from(data, "base64").toString().split("\n"));
  return lines.filter((line) => line.trim() !== "").slice(-LAST_LINES);
}

async function describeFailure(client: Client, step: StepView): Promise<string[]> {
  const name = step.role === "call" ? step.name : `${step.role === "step" ? "step " : ""}"${oneLine(step.key)}"`;
  const cause = step.error?.reason === "exit_code" ? `exit code ${step.exitCode}` : (step.error?.message ?? "failed");
  const lines = (await lastLines(client, step)).filter((line) => !cause.includes(line));
  return [`  ${name}: ${cause}`, ...lines.map((line) => `    ${paint("dim", "|")} ${oneLine(line)}`)];
}

/** How a run ended and, for a failure, where, with its last lines and the command that retries it. */
export async function summarise(
  client: Client,
  run: RunSummary,
  flowArgument: string,
  cachedSteps = 0,
): Promise<string> {
  const unmet = run.terminationReason === "preconditions" ? ": its preconditions were not met" : "";
  const time = run.startedAt === null ? "" : ` in ${took(run)}`;
  const cached = cachedSteps === 0 ? "" : `, with ${cachedSteps} cached step${cachedSteps === 1 ? "" : "s"}`;
  const lines = [
    `${sign(run.status)}${paint("bold", oneLine(run.flowName))} ${statusWord(run.status)}${time}${cached}${unmet} ${paint("dim", `(run ${runIdOf(run)})`)}`,
  ];
  for (const warning of await client.files.warnings.query({ id: run.id })) lines.push(`  ${warningLine(warning)}`);
  if (exitStatus(run) === 0) return lines.join("\n");

  const { steps } = await client.runs.get.query({ id: run.id });
  const failed = steps.filter(
    ({ status, error, retired }) => status === "failed" && error?.reason !== "dependency_failed" && !retired,
  );
  for (const step of failed.slice(0, MAX_FAILURES)) lines.push(...(await describeFailure(client, step)));
  if (failed.length > MAX_FAILURES) lines.push(`  and ${failed.length - MAX_FAILURES} more failed steps`);
  if (run.error && !failed.some(({ error }) => error && run.error?.includes(error.message)))
    lines.push(`  ${run.error}`);
  lines.push(`To retry: millrace retry -r ${runIdOf(run)} ${shellWord(flowArgument)}`);
  return lines.join("\n");
}
