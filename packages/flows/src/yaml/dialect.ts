import { type Clue, locate, quote, type Report } from "./report.ts";
import type { WrittenRoot } from "./schema/root.ts";
import type { WrittenStep } from "./schema/step.ts";
import { type Scalar, visitScalars } from "./tree.ts";

export type Dialect = "1" | "2";

export interface Detection {
  dialect: Dialect;
  /** Whether it is known to be for 2.7 or later, where steps are a graph by default. */
  isRecent: boolean;
  why: string;
}

interface Options {
  /** From a setting, or from an earlier reading of the same text. */
  chosen?: string;
  /** Whether a flow of this name exists on disk. */
  isFlow?: (name: string) => boolean;
  /** Reads a file with clues of both dialects as 1.x, where `run` is never a command. */
  allowsMixture?: boolean;
}

/**
 * Detects one dialect for all documents of a file from the clues in `report`. If it cannot, it reports an error and
 * returns undefined.
 */
export function detectDialect(roots: WrittenRoot[], options: Options, report: Report): Detection | undefined {
  const clues = [...report.clues, ...referenceClues(roots)];
  const runs = roots.flatMap(stepsOf).filter((step) => step.keys.run);
  const detection = (dialect: Dialect, why: string): Detection => ({
    dialect,
    isRecent: dialect === "2" && (runs.length > 0 || clues.some(({ era }) => era === "2.7")),
    why,
  });
  const stated = statedDialect(roots, report);
  if (stated) return detection(stated, "its dialect key says so");
  if (options.chosen === "1" || options.chosen === "2") return detection(options.chosen, "the dialect setting says so");

  const firm = clues.filter(({ weak }) => !weak);
  const evidence = [firm, clues].find((tier) => tier.length > 0) ?? runClues(runs, roots, options, report);
  if (!evidence) return undefined;
  const [older, newer] = [evidence.find(({ era }) => era === "1"), evidence.find(({ era }) => era !== "1")];
  if (older && newer && !options.allowsMixture) {
    const clash = `${cite(older)} is Dagu 1.x, but ${cite(newer)} is 2.x`;
    const later = older.place.offset > newer.place.offset ? older : newer;
    return report.error(
      later.place,
      `this file mixes two dialects: ${clash}; keep to one, or add "dialect: 1" or "dialect: 2"`,
    );
  }
  const clue = older ?? newer;
  return clue
    ? detection(older ? "1" : "2", `it has ${cite(clue)}`)
    : detection("1", "nothing in it is particular to 2.x");
}

function cite({ what, place }: Clue): string {
  return `${what} on line ${locate(place).line}`;
}

function statedDialect(roots: WrittenRoot[], report: Report): Dialect | undefined {
  const [first, ...others] = roots.filter(({ dialect }) => dialect !== undefined);
  const rival = others.find(({ dialect }) => dialect !== first?.dialect);
  if (rival) report.error(rival.keys.dialect ?? rival.node, "all documents of a file have one dialect; state it once");
  return first?.dialect;
}

function stepsOf({ steps, handlerOn }: WrittenRoot): WrittenStep[] {
  const { init, success, failure, abort, cancel, exit, wait } = handlerOn ?? {};
  return [...(steps?.groups.flat() ?? []), init, success, failure, abort, cancel, exit, wait].filter(
    (step) => step !== undefined,
  );
}

export const SCOPED_REFERENCE =
  /(?<!\\)\$\{(?:(?:params|env|consts|foreach)\.\w+|steps\.\w+\.outputs\.\w+|context\.(?:dag|run|attempt|step|trigger|paths)\.\w+)\}/;

/** These clues are weak, since in a 1.x file the same text may be a JSON path or JavaScript. */
function referenceClues(roots: WrittenRoot[]): Clue[] {
  const clues: Clue[] = [];
  const visit = (scalar: Scalar, key: string): void => {
    const [reference] = (clues.length === 0 && key !== "description" && SCOPED_REFERENCE.exec(scalar.text)) || [];
    if (reference) clues.push({ era: "2.7", place: scalar, what: `the reference ${reference}`, weak: true });
  };
  for (const { node } of roots) visitScalars(node, visit);
  return clues;
}

/** In a file with no other clue, the text of each `run` must show whether it is a child or a command. */
function runClues(runs: WrittenStep[], roots: WrittenRoot[], options: Options, report: Report): Clue[] | undefined {
  const documents = new Set(roots.slice(1).map(({ name }) => name?.text));
  const isFlow = (name: string): boolean =>
    documents.has(name) || /^\S+\.ya?ml$/i.test(name) || options.isFlow?.(name) === true;
  const clues: Clue[] = [];
  const unclear: Scalar[] = [];
  for (const { run = [], keys, node } of runs) {
    const [only] = run;
    const place = keys.run ?? node;
    const isList = node.entries.some(({ key, value }) => key === place && value.kind === "list");
    const text = only?.text.trim() ?? "";
    if (!isList && (keys.parallel || isFlow(text))) clues.push({ era: "1", place, what: '"run" naming a flow' });
    else if (isList || /[\s|&;<>()]|^\.?\//.test(text))
      clues.push({ era: "2.7", place, what: '"run" as a shell command' });
    else if (only) unclear.push(only);
  }
  if (clues.some(({ era }) => era !== "1") || unclear.length === 0) return clues;
  for (const name of unclear) {
    const cure = 'write "call:" for a flow, or add "dialect: 2" for a command';
    report.error(
      name,
      `run ${quote(name.text)} is a flow to Dagu 1.x and a command to 2.x, and no such flow is known; ${cure}`,
    );
  }
  return undefined;
}
