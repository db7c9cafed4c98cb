import type { Limits, SourceFile } from "@millrace/model";
import type { Problem } from "../entry.ts";
import { type Dialect, detectDialect } from "./dialect.ts";
import { parseDocuments } from "./parse.ts";
import { Report } from "./report.ts";
import { nameFinder } from "./schema/record.ts";
import { baseRoot, rootKeys, type WrittenRoot } from "./schema/root.ts";
import { asTyped, type Entry, type Mapping, objectOf } from "./tree.ts";

/** The defaults of every flow. It has a dialect of its own, and serves flows of both. */
export interface BaseReading {
  root?: WrittenRoot;
  dialect: Dialect;
  problems: Problem[];
}

const readings = new WeakMap<SourceFile, { limits: Limits; reading: BaseReading }>();

export function readBase(file: SourceFile | undefined, limits: Limits): BaseReading {
  if (!file) return { dialect: "1", problems: [] };
  const known = readings.get(file);
  if (known?.limits === limits) return known.reading;
  const report = new Report();
  const [document, second] = parseDocuments(file, limits, report) ?? [];
  if (second) report.error(second, "the base configuration is one document; join these two");
  if (document && document.kind !== "map")
    report.error(document, 'the base configuration must be a map of keys such as "env"');
  const root = document?.kind === "map" ? baseRoot.read(document, "", report) : undefined;
  const dialect = (root && detectDialect([root], { allowsMixture: true }, report)?.dialect) ?? "1";
  const reading = { root, dialect, problems: report.problems };
  readings.set(file, { limits, reading });
  return reading;
}

/** Pairs of keys that say the same thing, so that either in a flow replaces both in the base. */
const EQUIVALENT_KEYS = [
  ["tags", "labels"],
  ["preconditions", "precondition"],
  ["histRetentionDays", "histRetentionRuns"],
  ["shell", "shellArgs"],
] as const;

/** A flow's keys over the base's, each replaced whole. Those that merge entry by entry are read from both. */
export function overBase(own: WrittenRoot, base: WrittenRoot | undefined): WrittenRoot {
  if (!base) return own;
  const inherited = { ...base, keys: { ...base.keys } };
  const replaced = EQUIVALENT_KEYS.filter((pair) => pair.some((name) => own.keys[name] && name !== "shellArgs")).flat();
  for (const name of [...replaced, "name", "steps"] as const) {
    delete inherited[name];
    delete inherited.keys[name];
  }
  return { ...inherited, ...own, keys: { ...inherited.keys, ...own.keys } };
}

export const findRootKey = nameFinder(Object.keys(rootKeys));

function isWorkflowEntry({ key, value }: Entry): boolean {
  // As a server setting, `secrets` is a map.
  const name = findRootKey(key.text);
  return name !== undefined && (name !== "secrets" || value.kind === "list");
}

/**
 * The workflow keys of a `config.yaml`, if it has any. The rest is cut out, since a base is stored with every run and the
 * server's passwords must not be. Lines keep their numbers where that is possible.
 */
export function configAsBase(file: SourceFile, limits: Limits): SourceFile | Problem | undefined {
  const report = new Report();
  const [document] = parseDocuments(file, limits, report) ?? [];
  if (report.hasErrors) return report.problems.find(({ severity }) => severity === "error");
  if (document?.kind !== "map" || !document.entries.some(isWorkflowEntry)) return undefined;
  const workflow = (map: Mapping): string => JSON.stringify(objectOf(map, asTyped), null, 2);
  const wanted = workflow({ ...document, entries: document.entries.filter(isWorkflowEntry) });
  const cut = { path: file.path, text: withoutSettings(document) };
  const [again] = parseDocuments(cut, limits, new Report()) ?? [];
  // Cutting lines goes wrong in a file with braces, or with an anchor in a part that was cut.
  return again?.kind === "map" && workflow(again) === wanted ? cut : { path: file.path, text: wanted };
}

function withoutSettings({ file, entries }: Mapping): string {
  const kept = entries.map((entry, index) => {
    const text = file.text.slice(entry.key.offset, entries[index + 1]?.key.offset);
    return isWorkflowEntry(entry) ? text.replace(/^#.*/gm, "") : text.replace(/[^\n]/g, "");
  });
  return file.text.slice(0, entries[0]?.key.offset).replace(/[^\n]/g, "") + kept.join("");
}
