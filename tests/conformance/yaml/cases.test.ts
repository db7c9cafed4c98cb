import { yamlCases } from "@millrace/testing/yaml-cases";
import { isQuickOnCommandLine, testOnCommandLine } from "./command-line.ts";

testOnCommandLine(yamlCases().filter(isQuickOnCommandLine));
