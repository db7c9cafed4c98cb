import type { Limits } from "@millrace/model/limits";
import type { SourceFile } from "@millrace/model/run";
import type { DeclaredFlow } from "../definition.ts";
import type { Problem } from "../problem.ts";
import { Report } from "./report.ts";

export interface Flows {
  first: DeclaredFlow;
  firstAsChild: DeclaredFlow;
  parts: Map<string, DeclaredFlow>;
}

export function readYaml(
  file: SourceFile,
  _base: SourceFile | undefined,
  _options: { dialect?: string; limits: Limits; isFlow?: (name: string) => boolean },
): { problems: Problem[]; flows?: Flows; dialect?: string; reading?: string } {
  const report = new Report();
  report.error({ file, offset: 0 }, "YAML flows cannot be read yet");
  return { problems: report.problems };
}
