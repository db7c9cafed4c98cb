import type { RunSummary } from "@millrace/api/views/run";
import { isOutcome } from "@millrace/model";
import type { Connection } from "../client.ts";
import { Screen } from "../output/screen.ts";
import { duration, oneLine, paint, sign, statusWord, took } from "../output/style.ts";
import { type Attempt, LogPrinter, labelOf, prefixed } from "./log-printer.ts";
import { followProgress, type Progress } from "./progress.ts";

const MAX_LIVE_LINES = 8;

function endLine(attempt: Attempt, label: string): string | undefined {
  // The engine's own steps are news only when they go wrong.
  if (attempt.status === "succeeded" && ["prepare", "cleanup", "call"].includes(attempt.role)) return undefined;
  const again = attempt.number > 1 ? ` (attempt ${attempt.number})` : "";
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

/** Shows a run from a time on: its steps' output as it comes, and each step's end. */
export async function watch(connection: Connection, runId: string, from: number): Promise<RunSummary> {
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
