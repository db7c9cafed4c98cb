import type { RunSummary } from "@millrace/api";
import { isOutcome, type RunStatus, UserError } from "@millrace/model";
import { type Connection, connected, findRun, isUnavailable } from "../client.ts";
import { runIdOf } from "../follow/summary.ts";
import type { Action, Invocation } from "../invocation.ts";

/** The chosen run, or the flow's runs with these statuses, oldest first. */
async function chosenOr(connection: Connection, invocation: Invocation, statuses: RunStatus[]): Promise<RunSummary[]> {
  if (invocation.option("runId") !== undefined) return [await findRun(connection, invocation)];
  const flow = await connection.flowName(invocation.args[0] ?? "");
  return (await connection.client.runs.list.query({ flow, statuses, limit: 1000 })).runs.reverse();
}

export function stop(invocation: Invocation): Promise<number> {
  return connected(invocation.settings, async (connection) => {
    const { client } = connection;
    const say = (line: string): void => void (invocation.quiet || console.log(line));
    const runs = await chosenOr(connection, invocation, ["queued", "running", "paused", "waiting"]);
    // Queued runs are stopped only if one is chosen by id; `dequeue` removes the others.
    const chosen = runs.filter(
      (run) => !isOutcome(run.status) && (run.admitted || invocation.option("runId") !== undefined),
    );
    for (const run of chosen) {
      try {
        await client.runs.stop.mutate({ id: run.id, force: invocation.has("force") });
        say(`Stopping run ${runIdOf(run)} of ${run.flowName}`);
      } catch (error) {
        // It may have ended by itself just now.
        if (isUnavailable(error) || !isOutcome((await client.runs.summary.query({ id: run.id })).status)) throw error;
      }
    }
    if (chosen.length === 0) say(`Nothing of "${invocation.args[0]}" is running`);
    return 0;
  });
}

export function dequeue(given: Invocation): Promise<number> {
  const [, flow, id] = /^(.+):([^:]+)$/.exec(given.option("dagRun") ?? "") ?? [];
  const invocation = flow ? { ...given, args: [flow], option: () => id } : given;
  if (invocation.args.length === 0) throw new UserError("name the flow, or give --dag-run FLOW:ID");
  return connected(invocation.settings, async (connection) => {
    const [run] = await chosenOr(connection, invocation, ["queued"]);
    if (run?.status !== "queued")
      throw new UserError(
        run ? `run ${runIdOf(run)} is ${run.status}, not queued` : `no run of "${invocation.args[0]}" is queued`,
      );
    await connection.client.runs.stop.mutate({ id: run.id, onlyIfQueued: true });
    if (!invocation.quiet) console.log(`Took run ${runIdOf(run)} of ${run.flowName} out of its queue`);
    return 0;
  });
}

function valuesOf(words: string[]): Record<string, string> {
  const pair = (word: string): [string, string] => {
    const [, name, value = ""] = /^([^=]+)=(.*)$/s.exec(word) ?? [];
    if (!name) throw new UserError(`"${word}" must be NAME=value`);
    return [name, value];
  };
  return Object.fromEntries(words.map(pair));
}

export function answer(decision: "approve" | "reject" | "push-back"): Action {
  return (invocation) =>
    connected(invocation.settings, async (connection) => {
      const { client } = connection;
      const runs = await chosenOr(connection, invocation, ["running", "waiting", "paused"]);
      const details = await Promise.all(runs.map(({ id }) => client.runs.get.query({ id })));
      const [first, ...others] = details.flatMap((run) =>
        run.steps
          .filter(({ question, key }) => question && key === (invocation.option("step") ?? key))
          .map(({ key }) => ({ run, key })),
      );
      if (!first) throw new UserError(`no such step of "${invocation.args[0]}" waits for an answer`);
      if (others.length > 0) {
        const choices = [first, ...others].map(({ run, key }) => `  -r ${runIdOf(run)} --step ${key}`);
        throw new UserError(`several steps wait for an answer; choose one:\n${choices.join("\n")}`);
      }
      const values = valuesOf(invocation.args.slice(1));
      await client.runs.answer.mutate({
        id: first.run.id,
        key: first.key,
        decision,
        values,
        reason: invocation.option("reason"),
      });
      if (!invocation.quiet) console.log(`Answered step "${first.key}" of run ${runIdOf(first.run)}: ${decision}`);
      return 0;
    });
}
