import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { endedStepStatuses, openStepStatuses, outcomes } from "@millrace/model";
import { ROOT } from "@millrace/testing/millrace";
import { expect, test } from "vitest";
import { attemptTransitions, runTransitions, stepTransitions } from "../src/core/transitions.ts";

const page = readFileSync(join(ROOT, "docs/architecture.md"), "utf8");
const codeIn = (text: string) => Array.from(text.matchAll(/`([^`]+)`/g), ([, word]) => word);

/** Every change of status that a table of the page allows. */
function documented(heading: string, ended: readonly string[]): string[] {
  const rows = page.split(`| ${heading} |`)[1].split("\n\n")[0].split("\n").slice(2);
  const statusesIn = (cell: string) => [
    ...codeIn(cell),
    ...(/\bended\b/.test(cell) ? ended : []),
    ...(cell.includes("any of") ? openStepStatuses : []),
  ];
  return rows.flatMap((row) => {
    const [, from, to] = row.split("|");
    return statusesIn(from).flatMap((status) => statusesIn(to).map((next) => `${status} ${next}`));
  });
}

test.for([
  ["A run that is", runTransitions, outcomes],
  ["A step that is", stepTransitions, endedStepStatuses],
  ["An attempt that is", attemptTransitions, []],
] as const)("the table headed %s has the code's transitions", ([heading, table, ended]) => {
  const allowed = Object.entries(table).flatMap(([from, all]) => all.map((to: string) => `${from} ${to}`));
  // The page says in words that only a successful run can be marked as failed.
  const written = documented(heading, ended).filter(
    (change) => table !== runTransitions || !/^(failed|aborted|rejected) failed$/.test(change),
  );
  expect(new Set(written)).toEqual(new Set(allowed));
});

test("the walk of one step names at most 15 files, which exist", () => {
  const files = codeIn(page.split("### One step")[1].split("###")[0]).filter((word) => word.endsWith(".ts"));
  expect(files.length).toBeGreaterThan(0);
  expect(files.length).toBeLessThanOrEqual(15);
  expect(files.filter((file) => !existsSync(join(ROOT, file)))).toEqual([]);
});
