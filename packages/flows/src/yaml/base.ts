import type { Limits } from "@millrace/model/limits";
import type { SourceFile } from "@millrace/model/run";

export function configAsBase(_file: SourceFile, _limits: Limits): SourceFile | undefined {
  return undefined;
}
