import { isOutcome, type Stream, UserError } from "@millrace/model";
import { connected, findRun } from "../client.ts";
import { type Attempt, LogPrinter, labelOf, prefixed } from "../follow/log-printer.ts";
import { followProgress, type Progress } from "../follow/progress.ts";
import type { Invocation } from "../invocation.ts";
import { Signals } from "../signals.ts";
import { oneLine, paint, Screen } from "../terminal.ts";

export function logs(invocation: Invocation): Promise<number> {
  const [, step] = invocation.args;
  const follows = invocation.has("follow");
  const signals = new Signals();
  return connected(invocation.settings, async (connection) => {
    const { client } = connection;
    const { id } = await findRun(connection, invocation);
    if (
      step !== undefined &&
      !follows &&
      !(await client.runs.get.query({ id })).steps.some(({ key }) => key === step)
    ) {
      throw new UserError(`the run has no step "${step}"`);
    }

    const screen = new Screen();
    const print = (attempt: Attempt, stream: Stream, lines: Buffer): Promise<unknown> => {
      const label = labelOf(attempt, id);
      if (invocation.json)
        return screen.write(
          "stdout",
          `${JSON.stringify({ step: label, attempt: attempt.number, stream, text: lines.toString() })}\n`,
        );
      // One step's log is printed byte for byte, so that it can be piped on.
      return screen.write(stream, step === undefined ? prefixed(paint("dim", `${oneLine(label)} | `), lines) : lines);
    };
    const printer = new LogPrinter(client, print);
    const done = new Set<string>();
    const show = async ({ run, attempts }: Progress): Promise<void> => {
      for (const attempt of attempts) {
        if (done.has(attempt.id) || (step !== undefined && (attempt.stepKey !== step || attempt.runId !== id)))
          continue;
        await printer.catchUp(attempt, !follows || isOutcome(run.status) || attempt.endedAt !== null);
        if (attempt.endedAt !== null) done.add(attempt.id);
      }
    };
    const printed = follows
      ? followProgress(connection, id, 0, show)
      : client.runs.progress.query({ id, since: 0 }).then(show);
    return Promise.race([printed.then(() => 0), new Promise<number>((resolve) => signals.listen(() => resolve(130)))]);
  });
}
