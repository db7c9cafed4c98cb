import type { Condition } from "../../definition.ts";
import { matcher } from "./common.ts";
import { key, record } from "./record.ts";
import { convert, either, flag, named, oneOrMany, placedText, type Shape, text } from "./shape.ts";

const NOT_A_STRING = /^(true|false|[+-]?(\d+(\.\d*)?|\.\d+))$/i;

export const expected: Shape<string> = {
  ...convert(placedText, (node, field, report) =>
    node.bare && NOT_A_STRING.test(node.text)
      ? report.error(node, `${field} must be a string; write it in quotes, as "${node.text}"`)
      : matcher(node, field, report),
  ),
  schema: () => ({ type: "string" }),
};

export function conditionOf(value: string, wanted: string | undefined, negate = false): Condition {
  if (wanted === undefined) return { kind: "command", command: value, negate };
  return { kind: "compare", value, expected: wanted, evaluates: false, negate };
}

const entry = convert(
  record({
    condition: key(text, "A value to compare with expected. Without expected, a command that must exit with 0."),
    command: key(text, "A command that must exit with 0."),
    eval: key(text, "A value to compare, in which $(…) and backticks are run.", "2"),
    expected: key(expected, "A line that the value must have, or re: and a regular expression."),
    negate: key(flag, "Hold when the test does not."),
  }),
  (written, field, report): Condition | undefined => {
    const { keys, node, expected, negate = false } = written;
    if ([keys.condition, keys.command, keys.eval].filter(Boolean).length !== 1) {
      return written.hasUnknownKey
        ? undefined
        : report.error(node, `an entry of ${field} needs one of "condition", "command" and "eval"`);
    }
    if (written.eval === undefined) return conditionOf(written.condition ?? written.command ?? "", expected, negate);
    if (!keys.expected) return report.error(node, `"eval" in ${field} needs "expected", to compare its value with`);
    return { kind: "compare", value: written.eval, expected: expected ?? "", evaluates: true, negate };
  },
);

export const conditions: Shape<Condition[]> = named(
  "conditions",
  oneOrMany(
    either(
      convert(text, (command) => conditionOf(command, undefined)),
      entry,
    ),
  ),
);
