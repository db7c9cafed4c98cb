import { dirname } from "node:path";
import { isJsonObject } from "@millrace/model";
import { CommandFailed, type Evaluator } from "../values/evaluate.ts";
import type { RootEntry } from "../values/root-entries.ts";
import type { Reach, Scope } from "../values/scope.ts";
import type { Value } from "../values/value.ts";
import { StopController } from "./halt.ts";
import type { RunSetup, SetupAccess } from "./setup.ts";
import { substitute } from "./side-commands.ts";

/** Evaluates a run's root values: each entry once, and each command once for the whole run, on whichever worker. */
export class RootEvaluation {
  readonly #setup: RunSetup;
  readonly #access: SetupAccess;
  readonly #values = new Map<string, Value | undefined>();

  constructor(setup: RunSetup, access: SetupAccess) {
    this.#setup = setup;
    this.#access = access;
  }

  async #result(key: string, command: string, evaluator: Evaluator): Promise<string> {
    const { run, flow, vault, results, fault } = this.#setup;
    const { context, setups } = this.#access;
    const stored = isJsonObject(run.prepared?.results) ? run.prepared.results[key] : undefined;
    const known = results[key] === undefined ? stored : results[key];
    if (typeof known === "string") {
      results[key] = await vault.unseal(known, setups.findSecretOwner);
      return results[key];
    }
    results[key] = null;
    if (known === null) throw new CommandFailed(`\`${command}\` failed when the run was prepared`);
    if (fault !== undefined) throw fault;
    const cwd = context.host.callerDir ?? dirname(flow.path);
    results[key] = await substitute(command, evaluator, {
      flow,
      host: context.host,
      stopper: new StopController(context, flow.cleanUpMs),
      cwd,
    });
    return results[key];
  }

  /** `key` names what is evaluated, in the same way on every worker. */
  evaluator(key: string, scope: Scope): Evaluator {
    let commands = 0;
    return {
      scope,
      syntax: this.#setup.flow.syntax,
      pasteValues: false,
      substitute: (command, evaluator) => this.#result(`${key} ${++commands}`, command, evaluator),
    };
  }

  /** A fault is noted and the rest goes on, so that a notification has what it needs and secrets are still masked. */
  async recordingFault<T>(work: () => Promise<T>): Promise<T | undefined> {
    try {
      return await work();
    } catch (error) {
      this.#setup.fault ??= error;
      return undefined;
    }
  }

  /** Evaluates the entries in turn, adds them to the scope, and gives those that have a value. */
  async resolve(entries: RootEntry[], scope: Scope, reach: Reach): Promise<Map<string, Value>> {
    const resolved = new Map<string, Value>();
    for (const { key, name, evaluate } of entries) {
      if (!this.#values.has(key))
        this.#values.set(key, await this.recordingFault(() => evaluate(this.evaluator(key, scope))));
      const value = this.#values.get(key);
      if (value === undefined) continue;
      resolved.set(name, value);
      scope.set(name, value, reach);
      if (key.startsWith("params.") && this.#setup.flow.syntax.scoped) scope.set(key, value, "reference");
    }
    return resolved;
  }
}
