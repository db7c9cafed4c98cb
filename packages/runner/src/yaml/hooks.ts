import { dirname } from "node:path";
import { mailKindOf } from "@millrace/flows";
import type { EndResult, JsonObject } from "@millrace/model";
import { messageOf, UserError } from "@millrace/model";
import { mentionsIn } from "../values/references.ts";
import { written } from "../values/scope.ts";
import { checkBuildPlan } from "./build.ts";
import { paramsText } from "./children.ts";
import { stageDependencies } from "./dependencies.ts";
import { evaluatorFor, unmetCondition } from "./evaluator.ts";
import { executorContext } from "./executors.ts";
import { commandContextOf, type YamlAttempt } from "./resolved-step.ts";
import { statusFor } from "./special-variables.ts";
import { stoppedResult } from "./step.ts";
import { scopeAfterAll } from "./step-scope.ts";

function storableResults({ setup }: YamlAttempt): JsonObject {
  const { run, vault, results } = setup;
  // A result that holds one of the run's own secrets is left out, and so is computed again on another worker:
  // the secret may come from that very result, and then no mark could be filled in.
  const storable = Object.entries(results)
    .map(([key, text]): [string, string | null] => [key, text === null ? null : vault.seal(text)])
    .filter(([, text]) => !vault.holdsSecretOf(run.id, text ?? ""));
  return Object.fromEntries(storable);
}

function preparedOf(attempt: YamlAttempt): JsonObject {
  return { by: attempt.context.claim.attemptId, params: paramsText(attempt.setup), results: storableResults(attempt) };
}

/** The results of a failed preparation serve its run's handlers. A retry evaluates them afresh, since one may be at fault. */
function partlyPreparedOf(attempt: YamlAttempt): JsonObject {
  const { attemptId, run } = attempt.context.claim;
  return { ...run.prepared, by: attemptId, partialResults: storableResults(attempt) };
}

/** Evaluates the root values, copies the dependencies, tests the root preconditions and starts the run's container. */
export async function prepare(attempt: YamlAttempt): Promise<EndResult> {
  const { context, setup, logs } = attempt;
  const commandContext = commandContextOf(attempt);
  const evaluator = evaluatorFor(setup.scope, commandContext);
  try {
    if (setup.fault !== undefined) throw setup.fault;
    await checkBuildPlan(attempt);
    const { dependencies, path } = setup.flow;
    if (dependencies.length > 0)
      await stageDependencies(dependencies, dirname(path), setup.workspaceDir, attempt.stopper.stop);
    const unmet = await unmetCondition(setup.flow.preconditions, undefined, evaluator, commandContext);
    if (unmet !== undefined) {
      logs.note("info", `the run is aborted, because a precondition is not met: ${unmet}`);
      return { kind: "end", status: "skipped", prepared: preparedOf(attempt) };
    }
    if (setup.flow.container) await executorContext(attempt, evaluator, logs.open()).runContainer?.();
    return { kind: "end", status: "succeeded", prepared: preparedOf(attempt) };
  } catch (error) {
    if (context.stop.aborted)
      return { ...stoppedResult(attempt), prepared: setup.fault ? partlyPreparedOf(attempt) : preparedOf(attempt) };
    return {
      kind: "end",
      status: "failed",
      error: logs.failure({ reason: "preparation_failed", message: messageOf(error) }),
      prepared: partlyPreparedOf(attempt),
    };
  }
}

/** Sends a notification. It uses the variables that could be evaluated, even if the setup failed. */
export async function notify(attempt: YamlAttempt): Promise<EndResult> {
  const { context, setup, logs } = attempt;
  const kind = mailKindOf(context.claim.step.key);
  const { smtp, [kind]: recipients } = setup.flow.mail;
  try {
    if (recipients === undefined) throw new UserError(`the flow has no ${kind}Mail to say where it goes`);
    const scope = await scopeAfterAll(setup, mentionsIn(JSON.stringify(recipients)), "none", attempt);
    scope.set("DAG_RUN_STATUS", written(statusFor(context.claim)), "ambient");
    const evaluator = evaluatorFor(scope, commandContextOf(attempt));
    const { sendNotification } = await import("@millrace/executors/notification");
    const { exitCode, message } = await sendNotification(
      { smtp, ...recipients },
      executorContext(attempt, evaluator, logs.open()),
    );
    if (exitCode !== 0) throw new UserError(message);
    return { kind: "end", status: "succeeded" };
  } catch (error) {
    return { kind: "end", status: "failed", error: { reason: "mail_failed", message: logs.shown(messageOf(error)) } };
  }
}
