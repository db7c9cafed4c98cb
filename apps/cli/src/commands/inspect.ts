import type { RunDetail, StepView } from "@millrace/api";
import { flowSummary, openCatalog } from "@millrace/api/catalog";
import { runStatuses, UserError } from "@millrace/model";
import { connected, findRun } from "../client.ts";
import { runIdOf } from "../follow/summary.ts";
import type { Invocation } from "../invocation.ts";
import { duration, heading, localTime, oneLine, paint, printJson, sign, statusWord, table, took } from "../terminal.ts";
import { describeTrail } from "./audit.ts";

function stepRow(step: StepView): string[] {
  const tries = step.attempts.length > 1 ? `${step.attempts.length} attempts` : "";
  const cached = step.cachedFrom && `cached from run ${step.cachedFrom}`;
  const note = [tries, cached, step.error?.message, step.waiting?.message, step.question?.prompt]
    .filter(Boolean)
    .join("; ");
  return [`${sign(step.status)}${oneLine(step.key)}`, statusWord(step.status), took(step), oneLine(note)];
}

function describeRun(run: RunDetail): string {
  const facts = [
    ["Flow", run.flowName],
    ["Run", runIdOf(run)],
    ["Started", run.startedAt === null ? "" : `${localTime(run.startedAt)}${run.actor ? ` by ${run.actor}` : ""}`],
    ["Planned", run.scheduledAt === null ? "" : localTime(run.scheduledAt)],
    ["Duration", took(run)],
    ["Params", run.params],
    ["Waiting", run.waiting?.message ?? ""],
    ["Error", run.error ?? ""],
    ...run.warnings.map((warning) => ["Warning", warning]),
  ].flatMap(([name = "", value]) => (value ? [[paint("dim", name), oneLine(value)]] : []));
  facts.splice(2, 0, [paint("dim", "Status"), `${sign(run.status)}${statusWord(run.status)}`]);
  const isWorthALine = ({ role, status, retired }: StepView): boolean =>
    !retired && (status !== "succeeded" || !["prepare", "cleanup", "call"].includes(role));
  const steps = run.steps.filter(isWorthALine).map(stepRow);
  return steps.length === 0
    ? table(facts)
    : `${table(facts)}\n\n${table([heading("STEP", "STATUS", "TIME", ""), ...steps])}`;
}

export function show<T>({ json }: Invocation, value: T, describe: (value: T) => string): number {
  if (json) printJson(value);
  else console.log(describe(value));
  return 0;
}

export function status(invocation: Invocation): Promise<number> {
  return connected(invocation.settings, async (connection) => {
    const { id } = await findRun(connection, invocation);
    const { client } = connection;
    const [run, { entries }] = await Promise.all([
      client.runs.get.query({ id }),
      client.access.audit.query({ runId: id }),
    ]);
    // Who started it is among the facts already.
    const trail = entries.some(({ action }) => action !== "start") ? `\n\n${describeTrail(entries)}` : "";
    return show(invocation, { ...run, audit: entries }, () => describeRun(run) + trail);
  });
}

export function outputs(invocation: Invocation): Promise<number> {
  return connected(invocation.settings, async (connection) => {
    printJson(await connection.client.runs.outputs.query({ id: (await findRun(connection, invocation)).id }));
    return 0;
  });
}

export async function flows(invocation: Invocation): Promise<number> {
  const { settings } = invocation;
  const all = settings.url
    ? await connected(settings, ({ client }) => client.flows.list.query())
    : (await openCatalog(settings).list()).map(flowSummary);
  const rows = all.map(({ key, kind, stepNames, valid, problems, description, title }) => {
    const fault = problems.find(({ severity }) => severity === "error");
    const about = fault
      ? paint("red", oneLine(`line ${fault.line}: ${fault.message}`))
      : oneLine(description ?? title ?? "");
    return [oneLine(key), kind === "script" ? kind : "yaml", valid ? String(stepNames.length) : "invalid", about];
  });
  const none = `There are no flows in ${settings.url ? "the cluster's flows folder" : settings.flowsRoot}`;
  return show(invocation, all, () =>
    rows.length === 0 ? none : table([heading("FLOW", "KIND", "STEPS", "ABOUT"), ...rows]),
  );
}

export function runs(invocation: Invocation): Promise<number> {
  const [argument] = invocation.args;
  const wanted = invocation.option("status");
  const statuses = wanted === undefined ? undefined : runStatuses.filter((each) => each === wanted);
  if (statuses?.length === 0) throw new UserError(`--status must be one of ${runStatuses.join(", ")}`);
  return connected(invocation.settings, async ({ client, flowName }) => {
    const found = await client.runs.list.query({
      flow: argument && (await flowName(argument)),
      statuses,
      limit: Number(invocation.option("limit")),
    });
    const rows = found.runs.map((run) => [
      runIdOf(run),
      oneLine(run.flowName),
      `${sign(run.status)}${statusWord(run.status)}`,
      localTime(run.createdAt),
      took(run),
    ]);
    return show(invocation, found.runs, () =>
      rows.length === 0
        ? "There are no such runs"
        : table([heading("RUN", "FLOW", "STATUS", "CREATED", "TIME"), ...rows]),
    );
  });
}

export function workers(invocation: Invocation): Promise<number> {
  return connected(invocation.settings, async ({ client }) => {
    const live = (await client.workers.list.query()).filter((worker) => worker.status === "live");
    const rows = live.map(({ name, solo, draining, fault, running, slots, labels, heartbeatAt }) => [
      oneLine(name),
      solo ? "one-shot" : draining ? "draining" : fault ? `not ready: ${fault}` : "ready",
      `${running.length}/${slots}`,
      `${duration(Date.now() - heartbeatAt)} ago`,
      oneLine(
        Object.entries(labels)
          .map((pair) => pair.join("="))
          .join(","),
      ),
    ]);
    const none = "No worker is live. Start one with: millrace up";
    return show(invocation, live, () =>
      rows.length === 0 ? none : table([heading("WORKER", "STATUS", "SLOTS", "HEARTBEAT", "LABELS"), ...rows]),
    );
  });
}
