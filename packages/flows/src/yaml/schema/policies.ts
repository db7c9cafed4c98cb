import type { ContinueOn, RepeatPolicy, RetryPolicy, YamlFlow } from "../../definition.ts";
import { matcher } from "./common.ts";
import { conditionOf, expected } from "./conditions.ts";
import { key, record } from "./record.ts";
import {
  choice,
  convert,
  either,
  flag,
  integer,
  named,
  number,
  oneOrMany,
  placedText,
  type Shape,
  scalar,
  seconds,
  text,
} from "./shape.ts";

const factor = scalar("true, or a number over 1", { type: ["boolean", "number"] }, (node) => {
  if (flag.fits(node)) return /^(true|yes|on)$/i.test(node.text) ? 2 : 1;
  const value = number.fits(node) ? Number(node.text) : Number.NaN;
  if (value === 0) return 1;
  return value > 1 ? value : undefined;
});

/** A number, or a reference that gives one when the step starts. */
function numberOrReference(shape: Shape<number>): Shape<string> {
  return scalar(`${shape.expects} or a reference`, { type: ["number", "string"] }, (node) =>
    shape.fits(node) || /[$`]/.test(node.text) ? node.text : undefined,
  );
}

const exitCodes = oneOrMany(integer());

const backoffKeys = {
  backoff: key(factor, "Multiplies each wait; true is 2."),
  maxIntervalSec: key(seconds, "The longest wait."),
};

export const retryPolicy: Shape<RetryPolicy> = named(
  "retryPolicy",
  convert(
    record(
      {
        limit: key(numberOrReference(integer(0)), "How many more tries a failed step gets."),
        intervalSec: key(numberOrReference(seconds), "The wait before the first of them."),
        exitCode: key(exitCodes, "Retry only for these exit codes."),
        exitCodes: key(exitCodes, "Another name for exitCode.", "1"),
        ...backoffKeys,
      },
      { required: ["limit"] },
    ),
    ({ limit = "0", intervalSec = "0", exitCode = [], exitCodes = [], backoff = 1, maxIntervalSec }) => ({
      limit,
      intervalSec,
      exitCodes: [...exitCode, ...exitCodes],
      factor: backoff,
      maxIntervalMs: maxIntervalSec || undefined,
    }),
  ),
);

export const runRetryPolicy: Shape<NonNullable<YamlFlow["retry"]>> = convert(
  record(
    {
      limit: key(integer(0), "How many more tries a failed run gets; 0 is none."),
      intervalSec: key(seconds, "The wait before the first of them (60)."),
      ...backoffKeys,
    },
    { required: ["limit"] },
  ),
  ({ limit = 0, intervalSec = 60_000, backoff = 1, maxIntervalSec }) => ({
    limit,
    intervalMs: intervalSec,
    factor: backoff,
    maxIntervalMs: maxIntervalSec || Math.max(3_600_000, intervalSec),
  }),
);

const repeatRecord = record({
  repeat: key(either(choice("while", "until"), flag), "Whether to go on while the test holds, or until it does."),
  condition: key(text, "The test: a value to compare with expected, or else a command."),
  expected: key(expected, "A line that the value must have, or re: and a regular expression."),
  exitCode: key(exitCodes, "The test, if there is no condition: the step's exit code is one of these."),
  exitCodes: key(exitCodes, "Another name for exitCode.", "1"),
  intervalSec: key(seconds, "The wait between two passes."),
  limit: key(integer(0), "The most passes, the first included."),
  ...backoffKeys,
});

/** False is a policy that says not to repeat, which still replaces a default. */
export const repeatPolicy: Shape<RepeatPolicy | false> = named(
  "repeatPolicy",
  convert(repeatRecord, (written, field, report): RepeatPolicy | false | undefined => {
    const { repeat, condition, keys, node } = written;
    const exitCodes = [...(written.exitCode ?? []), ...(written.exitCodes ?? [])];
    const hasTest = keys.condition !== undefined || exitCodes.length > 0;
    if (repeat === false || (repeat === undefined && !hasTest)) return false;
    if (!hasTest && (repeat !== true || keys.expected)) {
      return report.error(
        keys.repeat ?? node,
        `${field} needs a condition or an exit code, to tell when to stop repeating`,
      );
    }
    const impliedMode = keys.expected ? "until" : "while";
    if (repeat === true && impliedMode === "until") {
      const advice = 'write "repeat: until" or "repeat: while"';
      report.warn(
        keys.repeat ?? node,
        `"repeat: true" with "expected" is read as until, where Dagu 1.30 reads while; ${advice}`,
      );
    }
    return {
      mode: typeof repeat === "string" ? repeat : impliedMode,
      condition: condition === undefined ? undefined : conditionOf(condition, written.expected),
      exitCodes,
      limit: written.limit || undefined,
      intervalMs: written.intervalSec ?? 0,
      factor: written.backoff ?? 1,
      maxIntervalMs: written.maxIntervalSec || undefined,
    };
  }),
);

export const NEVER_CONTINUE: ContinueOn = {
  failure: false,
  skipped: false,
  exitCodes: [],
  output: [],
  markSuccess: false,
};

export const continueOn: Shape<ContinueOn> = named(
  "continueOn",
  either(
    convert(choice("failed", "skipped"), (word) => ({
      ...NEVER_CONTINUE,
      failure: word === "failed",
      skipped: word === "skipped",
    })),
    convert(
      record({
        failure: key(flag, "Go on after any failure."),
        failed: key(flag, "Another name for failure."),
        skipped: key(flag, "Go on if the step was skipped."),
        exitCode: key(exitCodes, "Go on after these exit codes."),
        output: key(
          oneOrMany(convert(placedText, matcher)),
          "Go on if a line of standard output has this text, or matches re:PATTERN.",
        ),
        markSuccess: key(flag, "Count a tolerated failure as a success."),
      }),
      ({ failure = false, failed = false, skipped = false, exitCode = [], output = [], markSuccess = false }) => ({
        failure: failure || failed,
        skipped,
        exitCodes: exitCode,
        output,
        markSuccess,
      }),
    ),
  ),
);
