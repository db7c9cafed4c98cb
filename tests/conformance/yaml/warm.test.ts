import { SuiteScope } from "@millrace/testing/suite-scope";
import { yamlCases } from "@millrace/testing/yaml-cases";
import { afterAll, test } from "vitest";
import { checkCase } from "./case.ts";
import { canRunWarm, WarmEngines } from "./warm-engine.ts";

const suite = new SuiteScope();
const engines = new WarmEngines(suite);
afterAll(suite.end);

const cases = yamlCases().filter(canRunWarm);

test.concurrent.for(cases.map((each) => [each.name, each] as const))(
  "%s",
  { timeout: 300_000 },
  async ([, each], context) => checkCase(each, await engines.run(context, each)),
);
