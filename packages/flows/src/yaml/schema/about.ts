import { isGlob } from "@millrace/files/globs";
import type { Timing, WorkspaceRule } from "@millrace/model";
import { parseCron } from "../../cron.ts";
import { quote } from "../report.ts";
import { duration } from "./common.ts";
import { key, record } from "./record.ts";
import { refusing } from "./refusals.ts";
import {
  choice,
  convert,
  either,
  flag,
  integer,
  named,
  oneOrMany,
  placedText,
  type Shape,
  scalar,
  seconds,
  text,
  textMap,
} from "./shape.ts";

// The keys that describe, schedule and queue a flow. A script flow's `flow.yaml` has these and no others.

const cron = convert(placedText, (node, field, report) => {
  const timing = parseCron(node.text);
  return "fault" in timing
    ? report.error(node, `${field} ${quote(node.text)} is not a cron expression: ${timing.fault}`)
    : timing;
});

const instant = scalar(
  "a whole minute with its offset, such as 2030-01-31T09:00:00+01:00",
  { type: "string" },
  ({ text }) => {
    const [, day] = /^(\d{4}-\d\d-\d\d)T\d\d:\d\d:00(?:Z|[+-]\d\d:\d\d)$/i.exec(text) ?? [];
    const at = Date.parse(text);
    // `Date` takes 30 February for a day in March.
    return day !== undefined && !Number.isNaN(at) && new Date(day).toISOString().startsWith(day) ? at : undefined;
  },
);

const timingRecord = convert(
  record(
    {
      expression: key(cron, "A cron expression.", "2"),
      at: key(instant, "One time only, in RFC 3339 with an offset.", "2"),
      kind: key(choice("cron", "at"), "Which of the two this entry is. It may be left out.", "2"),
    },
    { other: refusing("schedule") },
  ),
  ({ expression, at, keys, node }, field, report): Timing | undefined => {
    if (!keys.expression === !keys.at)
      return report.error(node, `an entry of ${field} needs either "expression" or "at"`);
    return at === undefined ? expression : { kind: "once", at };
  },
);

const timings = named("timings", oneOrMany(either(cron, timingRecord)));

const actions = convert(
  record(
    {
      start: key(timings, "When to start a run."),
      stop: key(timings, "When to stop the flow's running runs."),
      restart: key(timings, "When to restart a running run."),
    },
    { other: refusing("schedule") },
  ),
  ({ start = [], stop = [], restart = [], node, keys }, field, report) => {
    if ([...stop, ...restart].some(({ kind }) => kind === "once")) {
      report.error(keys.stop ?? keys.restart ?? node, `in ${field}, "at" can only start a run; use a cron expression`);
    }
    return { start, stop, restart };
  },
);

const startTimings = convert(timings, (start) => ({ start, stop: [], restart: [] }));

const schedule = either(
  {
    ...actions,
    fits: (node) => node.kind === "map" && !node.entries.some(({ key }) => /^(expression|at)$/i.test(key.text)),
  },
  startTimings,
);

const pairs = convert(textMap, (map) =>
  Object.entries(map).map(([name, value]) => (value ? `${name}=${value}` : name)),
);

const tags: Shape<string[]> = named(
  "tags",
  convert(
    oneOrMany(
      either(
        convert(text, (line) => line.split(",")),
        pairs,
      ),
    ),
    (groups) => [
      ...new Set(
        groups
          .flat()
          .map((tag) => tag.trim().toLowerCase())
          .filter(Boolean),
      ),
    ],
  ),
);

const exclusion = convert(placedText, (node, field, report) =>
  isGlob(node.text) && !/^!|(^|\/)\.\.(\/|$)/.test(node.text)
    ? node.text
    : report.error(
        node,
        `${field} has ${quote(node.text)}; write a pattern inside the workspace, such as "*.tmp" or "cache/**"`,
      ),
);

const workspace: Shape<WorkspaceRule> = convert(
  either(flag, record({ exclude: key(oneOrMany(exclusion), "Patterns of files and folders that are not copied.") })),
  (written) => (typeof written === "boolean" ? written && { exclude: [] } : { exclude: written.exclude ?? [] }),
);

export const aboutKeys = {
  description: key(text, "What the flow does."),
  group: key(text, "The heading that the flow is listed under."),
  tags: key(tags, "Words to find the flow by: a list, a map, or text with commas."),
  labels: key(tags, "Another name for tags. Entries may be key=value.", "2"),
  schedule: key(named("schedule", schedule), "A cron expression, a list of them, or a map of start, stop and restart."),
  skipIfSuccessful: key(flag, "Skip a scheduled start if a run by hand has succeeded since the last one was due."),
  restartWaitSec: key(seconds, "The pause between the stop and the start of a restart."),
  catchupWindow: key(duration, "How far back missed starts are made up for, such as 6h."),
  overlapPolicy: key(choice("skip", "all", "latest"), "Which missed starts are kept while a run is active."),
  queue: key(text, "The queue that its runs wait in."),
  maxActiveRuns: key(integer(), "How many runs may be active at once; -1 is no limit."),
  histRetentionDays: key(integer(), "Days for which finished runs are kept (30); a negative number keeps them all."),
  histRetentionRuns: key(integer(1), "How many finished runs are kept.", "2"),
  workspace: key(workspace, "What of a run's workspace follows it from worker to worker; false is nothing."),
};
