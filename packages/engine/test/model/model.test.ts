import { attemptStatuses, endedStepStatuses, messageOf, runStatuses } from "@millrace/model";
import { expect, test } from "vitest";
import { History } from "./history.ts";

// MODEL_SEED plays one history, and MODEL_HISTORIES plays more of them.
const first = Number(process.env.MODEL_SEED ?? 1);
const count = Number(process.env.MODEL_HISTORIES ?? (process.env.MODEL_SEED ? 1 : 10_000));

const commands =
  "start finish stop pause resume retry retryStep mark answer patchRun patchStep postStage noteRefusedStage admit deliver reclaim requeue";
const messages = "begin stop pause resume child-ended child-resumed step-deadline deadline retry";

test("the invariants hold after every command of 10,000 random histories, and every run can be finished", {
  timeout: 3_600_000,
}, ({ onTestFinished }) => {
  const seen = new Set<string>();
  // Many commands are refused, and their stack traces would take a tenth of the time.
  const { stackTraceLimit } = Error;
  onTestFinished(() => void Object.assign(Error, { stackTraceLimit }));
  if (count > 1) Error.stackTraceLimit = 0;
  for (let seed = first; seed < first + count; seed += 1) {
    const history = new History(seed, seen);
    try {
      history.play();
    } catch (error) {
      throw new Error(`MODEL_SEED=${seed}: ${messageOf(error)}\n${history.trace.slice(-40).join("\n")}`, {
        cause: error,
      });
    }
  }
  const everything = [
    ...commands.split(" "),
    ...messages.split(" ").map((kind) => `message ${kind}`),
    ...runStatuses.map((status) => `run ${status}`),
    ...endedStepStatuses.map((status) => `step ${status}`),
    ...attemptStatuses.filter((status) => status !== "cancelled").map((status) => `attempt ${status}`),
  ];
  expect(everything.filter((what) => count > 1 && !seen.has(what))).toEqual([]);
});
