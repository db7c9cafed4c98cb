import { UserError } from "@millrace/model/errors";
import type { Runner } from "../attempt-context.ts";

/** Makes the attempts of YAML flows. */
export function createDeclaredRunner(): Runner {
  return {
    attempt: () => Promise.reject(new UserError("this build cannot run YAML flows yet")),
    heldRuns: () => [],
    release: () => Promise.resolve(),
  };
}
