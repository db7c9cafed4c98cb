import { yamlCases } from "@millrace/testing/yaml-cases";
import { isQuickOnCommandLine, testOnCommandLine } from "./command-line.ts";

/** Dagu's binary, to see that it does what the cases marked `observed` say. */
const peer = process.env.YAML_CASES_PEER;

testOnCommandLine(
  yamlCases().filter((each) => (peer ? each.basis === "observed" : !isQuickOnCommandLine(each))),
  peer,
);
