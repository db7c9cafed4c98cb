import type { Step, YamlFlow } from "@millrace/flows/definition";
import type { FrozenSource, GivenParam, RunFacts, StepResult } from "@millrace/model";
import type { AttemptContext } from "../attempt-context.ts";
import type { Scope } from "../values/scope.ts";
import type { FindSecretOwner, Vault } from "../values/vault.ts";

/** What a run has on one worker. Any worker can derive it from what is stored. */
export interface RunSetup {
  run: RunFacts;
  source: FrozenSource;
  flow: YamlFlow;
  /** The run at the top of its family, as steps know it. */
  root: { id: string; name: string };
  scope: Scope;
  vault: Vault;
  /** The values of its own secrets. */
  secrets: string[];
  params: GivenParam[];
  /** What its backticks gave, or null for one that failed. */
  results: Record<string, string | null>;
  workingDir: string;
  artifactsDir: string;
  logFolder: string;
  /** For the run's log, unless they are there already. */
  warnings: string[];
  /** The first thing that could not be evaluated. The rest is as complete as it could be made. */
  fault?: unknown;
  /** For the inner steps of a loop: the looping step and its run. */
  outer?: { setup: RunSetup; step: Step; isHandler: boolean };
  /** Results that cannot change any more. Left out if a push back can run a step again. */
  ended?: Map<string, StepResult>;
}

/** The ways to other runs' setups. */
export interface SetupLookup {
  /** It is kept on this worker from then on. */
  held(run: RunFacts): Promise<RunSetup>;
  /** It is kept only if it was already. */
  peek(run: RunFacts): Promise<RunSetup>;
  findSecretOwner: FindSecretOwner;
}

/** What it takes to look anything up. */
export interface SetupAccess {
  context: AttemptContext;
  setups: SetupLookup;
}
