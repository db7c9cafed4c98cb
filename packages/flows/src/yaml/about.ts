import type { Definition } from "../definition.ts";
import type { Report } from "./report.ts";
import type { aboutKeys } from "./schema/about.ts";
import type { Written } from "./schema/record.ts";
import type { ValueOf } from "./schema/shape.ts";

type WrittenAbout = Omit<
  Written<{ [Name in keyof typeof aboutKeys]: ValueOf<(typeof aboutKeys)[Name]["shape"]> }>,
  "node" | "hasUnknownKey"
>;

type About = Pick<
  Definition,
  "description" | "group" | "tags" | "schedule" | "queue" | "maxActiveRuns" | "retention" | "workspace"
>;

/**
 * Builds the fields that both kinds of flow share. Without `defaultDays`, history is kept unless the flow sets a limit.
 */
export function buildAbout(written: WrittenAbout, report: Report, defaultDays?: number): About {
  const { maxActiveRuns = 0, schedule = { start: [], stop: [], restart: [] } } = written;
  return {
    description: written.description,
    group: written.group,
    tags: [...new Set([...(written.tags ?? []), ...(written.labels ?? [])])],
    schedule: {
      ...schedule,
      restartWaitMs: written.restartWaitSec ?? 0,
      skipIfSuccessful: written.skipIfSuccessful ?? false,
      catchupWindowMs: written.catchupWindow || undefined,
      overlapPolicy: written.overlapPolicy ?? "skip",
    },
    queue: written.queue || undefined,
    maxActiveRuns: maxActiveRuns < 0 ? Infinity : maxActiveRuns || undefined,
    retention: buildRetention({ ...written, histRetentionDays: written.histRetentionDays || defaultDays }, report),
    workspace: written.workspace ?? { exclude: [] },
  };
}

function buildRetention(
  { histRetentionDays: days = 0, histRetentionRuns: runs, keys }: WrittenAbout,
  report: Report,
): About["retention"] {
  if (keys.histRetentionDays && keys.histRetentionRuns) {
    report.error(
      keys.histRetentionRuns,
      `"${keys.histRetentionRuns.text}" and "${keys.histRetentionDays.text}" exclude each other; remove one`,
    );
  }
  if (runs !== undefined) return { runs };
  return days > 0 ? { days } : {};
}
