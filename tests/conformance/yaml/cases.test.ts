import { DatabasePool } from "@millrace/testing/database";
import { SuiteScope } from "@millrace/testing/suite-scope";
import { needDocker, needTools } from "@millrace/testing/tools";
import { yamlCases } from "@millrace/testing/yaml-cases";
import { afterAll, test } from "vitest";
import { checkCase, runCase } from "./case.ts";

/** Dagu's binary, to see that it does what the cases marked `observed` say. */
const peer = process.env.YAML_CASES_PEER;

const suite = new SuiteScope();
const databases = new DatabasePool(suite);
afterAll(suite.end);

const cases = yamlCases().filter(({ basis }) => !peer || basis === "observed");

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
