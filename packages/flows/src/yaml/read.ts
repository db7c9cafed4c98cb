import type { Limits, SourceFile } from "@millrace/model";
import type { YamlFlow } from "../definition.ts";
import type { Problem } from "../entry.ts";
import { stemOf } from "../files.ts";
import { readBase } from "./base.ts";
import { Budget } from "./budget.ts";
import { type Detection, type Dialect, detectDialect } from "./dialect.ts";
import { buildFlow } from "./flow.ts";
import type { Order } from "./order.ts";
import { parseDocuments } from "./parse.ts";
import { quote, Report } from "./report.ts";
import { root, type WrittenRoot } from "./schema/root.ts";
import type { FileReading } from "./scope.ts";

export interface Flows {
  first: YamlFlow;
  /** Without the base's handlers. */
  firstAsChild: YamlFlow;
  /** Later documents and the inner flows of loops. */
  parts: Map<string, YamlFlow>;
}

interface Reading {
  problems: Problem[];
  /** Absent if there is an error. */
  flows?: Flows;
  /** Passing this back as an option repeats the reading without touching the disk. */
  dialect?: Dialect;
  reading?: string;
}

interface Options {
  dialect?: string;
  limits: Limits;
  isFlow?: (name: string) => boolean;
}

/** Text → nodes → the keys as they were written → the dialect → flows. It executes nothing. */
export function readYaml(
  file: SourceFile,
  baseFile: SourceFile | undefined,
  { dialect, limits, isFlow }: Options,
): Reading {
  const report = new Report();
  const base = readBase(baseFile, limits);
  const problems = (): Problem[] => [...report.problems, ...base.problems];
  const [first, ...later] = readRoots(file, limits, report);
  const detection = first && detectDialect([first, ...later], { chosen: dialect, isFlow }, report);
  if (!first || !detection) return { problems: problems() };

  const reading: FileReading = {
    detection,
    base,
    limits,
    budget: new Budget(limits, report),
    report,
    dependencies: new Set(),
  };
  const { flow, baseHandlers, order, loops } = buildFlow(
    first.name?.text.trim() || stemOf(file.path),
    first,
    true,
    reading,
  );
  const parts = new Map([...laterFlows(later, reading), ...loops]);
  const dependencies = [...reading.dependencies];
  for (const each of [flow, ...parts.values()]) if (!each.inline) each.dependencies = dependencies;
  const isSound = !report.hasErrors && !base.problems.some(({ severity }) => severity === "error");
  const flows = { first: { ...flow, handlers: { ...baseHandlers, ...flow.handlers } }, firstAsChild: flow, parts };
  return {
    problems: problems(),
    flows: isSound ? flows : undefined,
    dialect: detection.dialect,
    reading: describe(detection, order),
  };
}

function readRoots(file: SourceFile, limits: Limits, report: Report): WrittenRoot[] {
  const documents = parseDocuments(file, limits, report);
  if (documents?.length === 0) report.error({ file, offset: 0 }, 'the file is empty; a flow needs "steps"');
  return (documents ?? []).flatMap((document) => {
    if (document.kind === "map") return root.read(document, "", report) ?? [];
    return (
      report.error(
        document,
        `a flow must be a map of keys such as "steps", but this is ${document.kind === "list" ? "a list" : "text"}`,
      ) ?? []
    );
  });
}

function laterFlows(documents: WrittenRoot[], reading: FileReading): [string, YamlFlow][] {
  const names = new Set<string>();
  return documents.flatMap((document): [string, YamlFlow][] => {
    const name = document.name?.text.trim() ?? "";
    if (name === "")
      reading.report.error(document.node, 'a document after the first needs a "name", by which steps call it');
    else if (names.has(name))
      reading.report.error(
        document.name ?? document.node,
        `duplicate document name ${quote(name)}; names must be unique`,
      );
    names.add(name);
    const { flow, loops } = buildFlow(name, document, false, reading);
    return [[name, flow], ...loops];
  });
}

function describe({ dialect, isRecent, why }: Detection, order: Order): string {
  const version = isRecent ? "2.7 or later" : `${dialect}.x`;
  const [taken, other] = order.kind === "graph" ? ["graph", "chain"] : ["chain", "graph"];
  const overrides = `"dialect: ${dialect === "1" ? 2 : 1}" or "type: ${other}" overrides that`;
  return `read as Dagu ${version}, since ${why}; its steps are a ${taken}, since ${order.why}; ${overrides}`;
}
