import { defineConfig } from "vitest/config";
import { BaseSequencer, type TestSpecification } from "vitest/node";

/** Vitest starts small files last, and the small files that run the cases take the longest. */
class CasesFirst extends BaseSequencer {
  override async sort(files: TestSpecification[]): Promise<TestSpecification[]> {
    const rank = ({ moduleId }: TestSpecification): number => (moduleId.includes("/tests/conformance/") ? 0 : 1);
    return (await super.sort(files)).sort((a, b) => rank(a) - rank(b));
  }
}

const ALL = ["{apps,packages}/*/test/**/*.test.ts", "tests/**/*.test.ts"];
/** `npm run test:slow` runs these, so that `npm test` stays within five minutes on two cores. */
const SLOW = [
  "{apps,packages,tests}/**/*.slow.test.ts",
  "packages/executors/test/archive-{formats,safety}.test.ts",
  "tests/faults/*.test.ts",
  "tests/{access/rights,cli/remote,cluster/embedded,controls/scheduling}.test.ts",
];
const ELSEWHERE = ["**/node_modules/**", "tests/deploy/**", "tests/install/**", "tests/upgrade/**"];

export default defineConfig(({ mode }) => ({
  test: {
    include: mode === "slow" ? SLOW : ALL,
    exclude: mode === "slow" ? ELSEWHERE : [...ELSEWHERE, ...SLOW],
    globalSetup: ["packages/testing/src/global-setup.ts"],
    sequence: { sequencer: CasesFirst },
    // Limits against a hang, not measures of speed.
    testTimeout: 120_000,
    hookTimeout: 120_000,
    // Most tests wait for other processes, so more of them than cores keeps the cores busy.
    maxWorkers: 4,
    // Loading the packages anew for each file would take a tenth of the time.
    isolate: false,
    maxConcurrency: 3,
  },
}));
