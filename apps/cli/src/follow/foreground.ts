import type { RunSummary } from "@millrace/api";
import { isOutcome, messageOf } from "@millrace/model";
import { type Connection, isUnavailable } from "../client.ts";
import type { Invocation } from "../invocation.ts";
import type { Signals } from "../signals.ts";
import { duration, oneLine, paint, printJson, Screen, sign, statusWord, took } from "../terminal.ts";
import { type Attempt, LogPrinter, labelOf, prefixed } from "./log-printer.ts";
import { followProgress, type Progress, untilEnded } from "./progress.ts";
import { exitStatus, summarise } from "./summary.ts";

const MAX_LIVE_LINES = 8;

function endLine(attempt: Attempt, label: string): string | undefined {
  // Internal steps are shown only when they fail.
  if (attempt.status === "succeeded" && ["prepare", "cleanup", "call"].includes(attempt.role)) return undefined;
  const again = attempt.number > 1 ? ` (attempt ${attempt.number})` : "";
  if (attempt.cachedFrom)
    return `${sign(attempt.status)}${label}${again} cached${paint("dim", ` from run ${attempt.cachedFrom}`)}\n`;
  const why = attempt.error ? `: ${oneLine(attempt.error.message)}` : "";
  const time = attempt.status === "skipped" ? "" : paint("dim", ` in ${took(attempt)}`);
  return `${sign(attempt.status)}${label}${again} ${statusWord(attempt.status)}${time}${why}\n`;
}

function liveLines({ run, attempts, counts, waiting }: Progress, firstSeen: Map<string, number>): string[] {
  const open = attempts.filter(({ endedAt }) => endedAt === null);
  const lines = open.slice(0, MAX_LIVE_LINES).map((attempt) => {
    const elapsed = duration(performance.now() - (firstSeen.get(attempt.id) ?? 0));
    return `${sign(attempt.status)}${oneLine(labelOf(attempt, run.id))} ${paint("dim", elapsed)}`;
  });
  const more = open.length > lines.length ? `, ${open.length - lines.length} more under way` : "";
  return [
    ...lines,
    paint(
      "dim",
      `${counts.all - counts.open} of ${counts.all} steps done${more}${waiting ? `; ${oneLine(waiting.message)}` : ""}`,
    ),
  ];
}

/** Shows a run from a time on: its steps' output as it comes, and each step's end, which `onEnd` hears of too. */
export async function watch(
  connection: Connection,
  runId: string,
  from: number,
  onEnd?: (attempt: Attempt) => void,
): Promise<RunSummary> {
  const screen = new Screen();
  const label = (attempt: Attempt): string => oneLine(labelOf(attempt, runId));
  const logs = new LogPrinter(connection.client, (attempt, stream, lines) =>
    screen.write(stream, prefixed(paint("dim", `${label(attempt)} | `), lines)),
  );
  const shown = new Set<string>();
  const firstSeen = new Map<string, number>();
  let lastWait: string | undefined;

  return followProgress(connection, runId, from, async (progress) => {
    const isOver = isOutcome(progress.run.status);
    for (const { id, level, message } of progress.entries) {
      if (shown.has(id) || (level !== "warn" && level !== "error")) continue;
      shown.add(id);
      await screen.write("stderr", `${paint("yellow", level === "warn" ? "warning" : level)}: ${oneLine(message)}\n`);
    }
    const byEnd = progress.attempts.toSorted(
      (a, b) => (a.endedAt ?? Number.MAX_VALUE) - (b.endedAt ?? Number.MAX_VALUE),
    );
    for (const attempt of byEnd.filter(({ id }) => !shown.has(id))) {
      if (!firstSeen.has(attempt.id)) firstSeen.set(attempt.id, performance.now());
      await logs.catchUp(attempt, isOver || attempt.endedAt !== null);
      if (attempt.endedAt === null) continue;
      shown.add(attempt.id);
      firstSeen.delete(attempt.id);
      onEnd?.(attempt);
      const line = endLine(attempt, label(attempt));
      if (line) await screen.write("stderr", line);
    }
    const wait =
      progress.waiting && ["queue", "no_worker", "person", "paused"].includes(progress.waiting.reason)
        ? progress.waiting.message
        : undefined;
    if (wait && wait !== lastWait && !screen.isLive) await screen.write("stderr", `waiting: ${oneLine(wait)}\n`);
    lastWait = wait;
    screen.draw(isOver ? [] : liveLines(progress, firstSeen));
  });
}

export interface Started {
  run: RunSummary;
  /** Attempts that start at or after this time belong to this command. */
  since: number;
  /** How the flow is named in the command that would retry it. */
  flowArgument: string;
}

/** Makes a run behave as a Unix command: output streams, a signal stops it, and its status is the exit status. */
export async function runInForeground(
  connection: Connection,
  { quiet, json }: Invocation,
  signals: Signals,
  started: Started,
): Promise<number> {
  const { client } = connection;
  const { id } = started.run;
  const unstoppable = new Promise<never>((_resolve, reject) => {
    signals.listen((count) => {
      if (count === 1 && !quiet) console.error("Stopping; press Ctrl-C again to kill its steps.");
      client.runs.stop.mutate({ id, force: count > 1 }).catch((error: unknown) => {
        if (!isUnavailable(error)) return;
        if (count > 1) reject(error);
        else console.error(`millrace: could not stop the run: ${messageOf(error)}`);
      });
    });
  });
  let cachedSteps = 0;
  const countCached = ({ cachedFrom }: Attempt): void => {
    if (cachedFrom) cachedSteps += 1;
  };
  const run = await Promise.race([
    quiet || json ? untilEnded(connection, id) : watch(connection, id, started.since, countCached),
    unstoppable,
  ]);
  signals.listen(() => {});

  const status = exitStatus(run);
  if (json) printJson(await client.runs.get.query({ id }));
  else if (!quiet || status !== 0) console.error(await summarise(client, run, started.flowArgument, cachedSteps));
  return signals.received.includes("SIGINT") && run.status === "aborted" ? 130 : status;
}
