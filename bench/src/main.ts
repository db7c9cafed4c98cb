import { cpus, totalmem } from "node:os";
import { parseArgs } from "node:util";
import type { TestScope } from "@millrace/testing/scratch";
import { SuiteScope } from "@millrace/testing/suite-scope";
import { measureArchive } from "./archive.ts";
import { measureBigOutput } from "./big-output.ts";
import { measureCeiling } from "./ceiling.ts";
import { measureFiles } from "./files.ts";
import { measureGrowth } from "./growth.ts";
import { measureHistory } from "./history.ts";
import { measureIdle, measureSoak } from "./memory.ts";
import { measureMigration } from "./migration.ts";
import { measureRecovery } from "./recovery.ts";
import { measureBacklog, measureWorkers } from "./scale-out.ts";
import { measureSchedules } from "./schedules.ts";
import { measureSpeed } from "./speed.ts";
import { measureStatements } from "./statements.ts";

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { plot: { type: "string" }, scale: { type: "string" } },
});
const scale = Number(values.scale ?? 1);

const parts = new Map<string, (scope: TestScope) => Promise<string>>([
  ["speed", (scope) => measureSpeed(scope, values.plot)],
  ["statements", measureStatements],
  ["migration", measureMigration],
  ["growth", measureGrowth],
  ["history", measureHistory],
  ["workers", measureWorkers],
  ["backlog", measureBacklog],
  ["ceiling", measureCeiling],
  ["idle", measureIdle],
  ["soak", measureSoak],
  ["schedules", measureSchedules],
  ["recovery", measureRecovery],
  ["output", measureBigOutput],
  ["archive", measureArchive],
  ["files", () => measureFiles(scale)],
]);

if (!(scale > 0) || positionals.some((name) => !parts.has(name))) {
  console.error(
    `usage: npm run bench -- [--plot FILE.svg] [--scale SHARE_FOR_FILES] [${[...parts.keys()].join(" | ")} ...]`,
  );
  process.exit(2);
}

const memory = `${Math.round(totalmem() / 2 ** 30)} GiB`;
console.log(`${cpus().length} × ${cpus()[0]?.model}, ${memory}, ${process.platform}, Node ${process.versions.node}\n`);
for (const [name, measure] of parts) {
  if (positionals.length > 0 && !positionals.includes(name)) continue;
  const scope = new SuiteScope();
  try {
    console.log(`## ${name}\n\n${await measure(scope)}`);
  } finally {
    await scope.end();
  }
}
