import { existsSync, statSync } from "node:fs";
import { join, relative, resolve } from "node:path";
import { requireValid, runRequestFor } from "@millrace/api";
import { openCatalog } from "@millrace/api/catalog";
import {
  type Action,
  type FlowEntry,
  flowJsonSchema,
  formatParams,
  formatProblem,
  nextTimes,
  type Step,
} from "@millrace/flows";
import { UserError } from "@millrace/model";
import type { Settings } from "@millrace/settings";
import type { Invocation } from "../invocation.ts";
import { readArgument } from "../local/flow-argument.ts";
import { heading, oneLine, paint, printJson, sign, table } from "../terminal.ts";
import { startOptions } from "./start-options.ts";

// These commands read local files. They start no database and run nothing from a flow.

async function entriesOf(settings: Settings, argument: string): Promise<FlowEntry[]> {
  const isFolder =
    statSync(argument, { throwIfNoEntry: false })?.isDirectory() && !existsSync(join(argument, "flow.sh"));
  if (!isFolder) return [await readArgument(openCatalog(settings), settings, argument)];
  const entries = await openCatalog({ ...settings, flowsRoot: resolve(argument) }).list();
  if (entries.length === 0) throw new UserError(`there are no flows in ${argument}`);
  return entries;
}

function nextFirings({ definition }: FlowEntry, { api }: Settings): string[] {
  return nextTimes(definition?.schedule.start ?? [], Date.now(), 3, api.timeZone).map((time) =>
    new Date(time).toISOString().replace(".000", ""),
  );
}

function shortPath(path: string): string {
  const near = relative(process.cwd(), path);
  return near === "" || near.startsWith("..") ? path : near;
}

function isValid({ problems }: FlowEntry): boolean {
  return !problems.some(({ severity }) => severity === "error");
}

function printProblems({ problems }: FlowEntry, quiet: boolean): void {
  for (const problem of problems) {
    if (!quiet || problem.severity === "error")
      console.error(formatProblem({ ...problem, file: shortPath(problem.file) }));
  }
}

export async function validate({ settings, args, quiet, json }: Invocation): Promise<number> {
  const entries = (
    await Promise.all((args.length > 0 ? args : [settings.flowsRoot]).map((each) => entriesOf(settings, each)))
  ).flat();
  const invalid = entries.filter((entry) => !isValid(entry)).length;
  if (json) {
    printJson(
      entries.map((entry) => ({
        path: entry.path,
        valid: isValid(entry),
        reading: entry.reading,
        problems: entry.problems,
        next: nextFirings(entry, settings),
      })),
    );
    return invalid > 0 ? 1 : 0;
  }
  for (const entry of entries) {
    printProblems(entry, quiet);
    if (!isValid(entry)) console.error(`${sign("failed")}${shortPath(entry.path)} is not valid`);
    else if (!quiet) {
      const next = nextFirings(entry, settings);
      const notes = [entry.reading, next.length > 0 && `Next runs: ${next.join(", ")}`].filter(Boolean);
      console.log(
        [
          `${sign("succeeded")}${shortPath(entry.path)} is valid`,
          ...notes.map((note) => paint("dim", `  ${note}`)),
        ].join("\n"),
      );
    }
  }
  if (entries.length > 1 && !quiet) console.log(`\n${entries.length - invalid} valid, ${invalid} not`);
  return invalid > 0 ? 1 : 0;
}

function describeAction(action: Action): string {
  if (action.kind === "commands") return action.commands.join("; ");
  if (action.kind === "script") return `${action.interpreter ?? "script"}: ${action.script}`;
  if (action.kind === "program") return action.words.join(" ");
  if (action.kind === "executor") return `${action.executor} ${action.commands.join("; ")}`;
  if (action.kind === "child" || action.kind === "enqueue")
    return `${action.kind === "child" ? "call" : "enqueue"} ${action.flow}`;
  return action.kind === "nothing" ? "" : action.kind;
}

export async function dry(invocation: Invocation): Promise<number> {
  const { settings, args, quiet, json } = invocation;
  const entry = requireValid(await readArgument(openCatalog(settings), settings, args[0] ?? ""));
  const { flow, params } = runRequestFor(settings, entry, startOptions(invocation, "start"));
  const { definition } = entry;
  const describe = (step: Step): { name: string; after: string[]; does: string } => ({
    name: step.name,
    after: [...step.needs, ...step.follows],
    does: describeAction(step.action),
  });
  const steps =
    definition.kind === "declared"
      ? [...definition.steps, ...Object.values(definition.handlers)].map(describe)
      : definition.stepNames.map((name) => ({ name, after: [], does: "when flow.sh posts it" }));
  printProblems(entry, quiet);
  if (json) printJson({ name: flow.flowName, params: formatParams(params?.list ?? []), steps });
  else if (!quiet) {
    const rows = steps.map(({ name, after, does }) =>
      [name, after.join(", "), does].map((cell, column) => oneLine(cell).slice(0, column ? 80 : undefined)),
    );
    console.log(
      `${oneLine(flow.flowName)} would run these steps; nothing was run.\n\n${table([heading("STEP", "AFTER", "DOES"), ...rows])}`,
    );
  }
  return 0;
}

export async function schema(): Promise<number> {
  printJson(flowJsonSchema());
  return 0;
}
