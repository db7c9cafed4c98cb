import { posix } from "node:path";
import { isGlob } from "@millrace/files/globs";
import type { StepCache } from "@millrace/model";
import { quote } from "../report.ts";
import { duration } from "./common.ts";
import { key, record } from "./record.ts";
import { convert, either, flag, list, named, oneOrMany, placedText, type Shape, scalar, text } from "./shape.ts";

// These are the keys by which a step names the files that it reads and writes.

/** Completes a sentence that begins with the pattern's field. */
export function globFault(pattern: string): string | undefined {
  if (pattern.startsWith("!")) return `has ${quote(pattern)}, but a pattern cannot exclude; list what is wanted`;
  return isGlob(pattern) ? undefined : `has the invalid pattern ${quote(pattern)}; write one such as "src/**/*.c"`;
}

const glob = convert(placedText, (node, field, report) => {
  const fault = globFault(node.text);
  return fault ? report.error(node, `${field} ${fault}`) : node;
});

/** It looks inside braces too, since `{a,../b}` stands for two paths. */
export function leavesFolder(pattern: string): boolean {
  return /^(\{([^}]*,)?)?(\/|~(\/|$))|(^|[/{,])\.\.([/},]|$)/.test(pattern);
}

const cacheInput = convert(glob, (node) => node.text);

const cacheOutput = convert(glob, (node, field, report) =>
  leavesFolder(node.text)
    ? report.error(
        node,
        `${field} has ${quote(node.text)}, which leaves the step's folder; write a pattern below it, or change the step's working_dir`,
      )
    : node.text,
);

const cacheRecord = record({
  key: key(oneOrMany(text), "More values that the result depends on."),
  inputs: key(oneOrMany(cacheInput), "Patterns of the files that the step reads."),
  outputs: key(oneOrMany(cacheOutput), "Patterns of the files that it writes, below its folder."),
  ttl: key(duration, "How long a result may be used again, such as 12h or 7d."),
});

export const cache: Shape<StepCache | false> = named(
  "cache",
  convert(either(flag, cacheRecord), (written, field, report) => {
    if (typeof written === "boolean") return written && { key: [], inputs: [], outputs: [] };
    const { key = [], inputs = [], outputs = [], ttl, keys, node } = written;
    if (ttl === 0) report.error(keys.ttl ?? node, `${field}.ttl must be more than 0; for no limit, leave it out`);
    return { key, inputs, outputs, ttlMs: ttl };
  }),
);

function dependencyFault(path: string): string | undefined {
  if (/\$[\w{(]|`/.test(path)) return "must be literal, since nothing is filled in; write the path out";
  if (leavesFolder(path))
    return "escapes the flow's folder; the path must be relative, and the files below that folder";
  return /(^|\/)\.git(\/|$)/.test(path) ? "points into .git; name files of the work tree" : undefined;
}

const dependency = convert(glob, (node, field, report) => {
  const path = node.text.trim();
  const fault = path === "" ? "is blank; name a file or a folder" : dependencyFault(path);
  return fault ? report.error(node, `${quote(node.text)} in ${field} ${fault}`) : posix.join(path, ".");
});

const someDependencies = oneOrMany(dependency);

export const dependencies: Shape<string[]> = {
  ...someDependencies,
  read: (node, field, report) =>
    node.kind === "list" && node.items.length === 0
      ? report.error(node, `${field} is empty; name a file, or remove the key`)
      : someDependencies.read(node, field, report),
};

export const buildName = scalar(
  'a letter, then letters, digits and "_"',
  { type: "string", pattern: "^[A-Za-z]\\w*$" },
  ({ text }) => (/^[A-Za-z]\w*$/.test(text) ? text : undefined),
);

export const buildPath = convert(placedText, (node, field, report) => {
  if (node.text.trim() === "") return report.error(node, `${field} is blank; name a file`);
  return /`|\$\(|\$\{(steps|inputs|outputs)\./.test(node.text)
    ? report.error(
        node,
        `${field} must resolve before any step runs; use no command or output in it, only parameters and variables`,
      )
    : node;
});

export const buildInputs = list(
  convert(
    record(
      { name: key(buildName, "Read its path as ${inputs.NAME}."), path: key(buildPath, "The file.") },
      { required: ["name", "path"] },
    ),
    ({ name, path }) => (name === undefined || path === undefined ? undefined : { name, path }),
  ),
);
