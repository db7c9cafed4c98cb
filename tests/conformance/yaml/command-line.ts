import { DatabasePool } from "@millrace/testing/database";
import { SuiteScope } from "@millrace/testing/suite-scope";
import { needDocker, needTools } from "@millrace/testing/tools";
import type { YamlCase } from "@millrace/testing/yaml-cases";
import { afterAll, test } from "vitest";
import { checkCase, runCase } from "./case.ts";
import { canRunWarm } from "./warm-engine.ts";

/** These groups start the command many times or need Docker, and their executors have quicker tests of their own. */
const SLOW_GROUPS = /^(archive|container|http|jq|mail)\//;

/** Whether `npm test` runs this case through the command line. `npm run test:slow` does so with all the others. */
export function isQuickOnCommandLine(each: YamlCase): boolean {
  return !canRunWarm(each) && !SLOW_GROUPS.test(each.name);
}

/** Makes a test of each case, which runs it through the built command, or through the binary `peer`. */
export function testOnCommandLine(cases: YamlCase[], peer?: string): void {
  const suite = new SuiteScope();
  const databases = new DatabasePool(suite);
  afterAll(suite.end);

  test.concurrent.for(cases.map((each) => [each.name, each] as const))(
    "%s",
    { timeout: 300_000 },
    async ([, each], context) => {
      const script = each.sections.run ?? "";
      if (each.name.startsWith("container/")) needDocker(context);
      needTools(
        context,
        ...["python3", "ps", "timeout", "bzip2", "xz", "zstd"].filter((tool) =>
          new RegExp(`(^|[\\s(|])${tool} `).test(script),
        ),
      );

      const env = peer ? {} : { MILLRACE_DATABASE_URL: await databases.lend(context) };
      checkCase(each, await runCase(context, each, peer, env));
    },
  );
}
