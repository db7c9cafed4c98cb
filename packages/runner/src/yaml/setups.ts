import type { RunFacts } from "@millrace/model";
import { Refusal } from "@millrace/model";
import type { AttemptContext } from "../attempt-context.ts";
import type { SecretOwner } from "../values/vault.ts";
import { deriveSetup } from "./derive.ts";
import type { RunSetup, SetupAccess } from "./setup.ts";

/** A setup is good for one round of its run, and for one preparation: another may have had other backtick results. */
function versionOf(round: number, preparedBy: unknown): string {
  return `${round} ${preparedBy}`;
}

async function findSecretOwner(runId: string, { context, setups }: SetupAccess): Promise<SecretOwner | undefined> {
  try {
    const run = await context.records.run(runId);
    const secrets = async (): Promise<string[]> => {
      const setup = await setups.peek(run);
      if (setup.fault !== undefined) throw setup.fault;
      return setup.secrets;
    };
    return { nonce: run.nonce, secrets };
  } catch (error) {
    if (error instanceof Refusal) return undefined;
    throw error;
  }
}

/** The setups that this worker holds. */
export class SetupCache {
  readonly #held = new Map<string, { version: string; setup: Promise<RunSetup> }>();

  access(context: AttemptContext): SetupAccess {
    const access: SetupAccess = {
      context,
      setups: {
        held: (run) => this.#find(run) ?? this.#derive(run, access),
        peek: (run) => this.#find(run) ?? deriveSetup(run, access),
        findSecretOwner: (runId) => findSecretOwner(runId, access),
      },
    };
    return access;
  }

  /** Derives the setup afresh, as the one that this attempt's verdict will name. */
  prepare(access: SetupAccess): Promise<RunSetup> {
    const { run, attemptId } = access.context.claim;
    return this.#derive(run, access, attemptId);
  }

  #find(run: RunFacts): Promise<RunSetup> | undefined {
    const held = this.#held.get(run.id);
    return held?.version === versionOf(run.round, run.prepared?.by) ? held.setup : undefined;
  }

  async #derive(run: RunFacts, access: SetupAccess, preparedBy: unknown = run.prepared?.by): Promise<RunSetup> {
    const held = { version: versionOf(run.round, preparedBy), setup: deriveSetup(run, access) };
    this.#held.set(run.id, held);
    let isSound = false;
    try {
      const setup = await held.setup;
      isSound = setup.fault === undefined;
      return setup;
    } finally {
      // The next try may find the fault mended.
      if (!isSound && this.#held.get(run.id) === held) this.#held.delete(run.id);
    }
  }

  runIds(): string[] {
    return [...this.#held.keys()];
  }

  drop(runId: string): void {
    this.#held.delete(runId);
  }
}
