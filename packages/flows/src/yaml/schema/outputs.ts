import type { Copy, OutputSource, Outputs } from "../../definition.ts";
import { quote } from "../report.ts";
import { asTyped, type Node, type Scalar, valueAt } from "../tree.ts";
import { buildName, buildPath } from "./files.ts";
import { key, record } from "./record.ts";
import {
  anyValue,
  choice,
  convert,
  either,
  flag,
  list,
  mapOf,
  named,
  placedText,
  type Shape,
  text,
  unread,
} from "./shape.ts";

type Variable = NonNullable<Outputs["variable"]>;

/** `ROW_COUNT` is collected as `rowCount`. */
function collectedKey(name: string): string {
  const parts = name
    .split(/[_-]+/)
    .filter(Boolean)
    .map((part) => (part === part.toUpperCase() ? part.toLowerCase() : part));
  return parts
    .map((part, index) => (index === 0 ? part.charAt(0).toLowerCase() : part.charAt(0).toUpperCase()) + part.slice(1))
    .join("");
}

const variableName = convert(placedText, (node, field, report) => {
  const name = node.text.trim().replace(/^\$\{(.*)\}$|^\$/, "$1");
  return /^[^=\s]+$/.test(name)
    ? name
    : report.error(node, `${field} ${quote(node.text)} cannot name a variable; write a name such as ROW_COUNT`);
});

export const outputVariable: Shape<Variable> = either(
  convert(variableName, (name) => ({ name, key: collectedKey(name) })),
  convert(
    record(
      {
        name: key(variableName, "The variable that holds the step's standard output."),
        key: key(text, "Its name among the run's collected outputs."),
        omit: key(flag, "Leave it out of the run's collected outputs."),
      },
      { required: ["name"] },
    ),
    ({ name = "", key = collectedKey(name), omit }) => ({ name, key: omit ? undefined : key }),
  ),
);

const decodeKeys = {
  decode: key(choice("text", "json", "yaml"), "How to read it (text)."),
  select: key(text, "A path into the decoded value, such as .a.b."),
};

const sourceKeys = {
  from: key(choice("stdout", "stderr", "file"), "Where the value comes from."),
  path: key(text, "The file, for from: file."),
  value: key(anyValue, "A written value, instead of from."),
  ...decodeKeys,
};

const sourceRecord = convert(record(sourceKeys), (written, field, report): OutputSource | undefined => {
  const { from = "stdout", path, value, select, decode = "text", keys, node } = written;
  if (keys.value && keys.from) return report.error(keys.value, `${field} takes "value" or "from", not both`);
  if (value !== undefined) return { from: "value", value };
  if ((from === "file") !== (path !== undefined))
    return report.error(node, `in ${field}, "from: file" and "path" go together`);
  if (keys.select && decode === "text")
    return report.error(keys.select, `${field}.select needs "decode: json" or "decode: yaml"`);
  return { from, path, decode, select };
});

const source = either(
  {
    ...sourceRecord,
    fits: (node) => node.kind === "map" && ["from", "value", "decode"].some((name) => valueAt(node, name)),
  },
  convert(unread(), (node): OutputSource => ({ from: "value", value: asTyped(node) })),
);

export const outputSources = convert(mapOf(source), (entries) =>
  Object.fromEntries(entries.map(([name, value]) => [name.text, value])),
);

/** Whether it names a variable, as in 1.x, and not decoded outputs. */
export function isVariableForm(node: Node): boolean {
  if (node.kind !== "map") return true;
  return node.entries.every(({ key, value }) => /^(name|key|omit)$/i.test(key.text) && value.kind === "scalar");
}

export const output: Shape<Node> = convert(
  unread((definitions) => ({ anyOf: [outputVariable.schema(definitions), outputSources.schema(definitions)] })),
  (node, _field, report) => {
    const isDecoded =
      node.kind === "map" && node.entries.some(({ value }) => value.kind === "map" && valueAt(value, "from"));
    if (isDecoded) report.clues.push({ era: "2", place: node, what: "a decoded output" });
    return node;
  },
);

export const declaredOutputs: Shape<(Outputs["declared"][number] & { path?: Scalar })[]> = list(
  convert(
    record(
      {
        name: key(text, "Read it as ${steps.ID.outputs.NAME}."),
        type: key(choice("string", "json"), "What it holds (string)."),
        path: key(buildPath, "With type: build, the file that the step makes by writing to ${outputs.NAME}."),
      },
      { required: ["name"] },
    ),
    ({ name, type = "string", path, keys }, field, report) => {
      if (name === undefined) return undefined;
      if (!path) return { name, type };
      if (keys.type) report.error(keys.type, `an entry of ${field} takes "type" or "path", not both`);
      buildName.read({ ...(keys.name ?? path), text: name }, `${field}.name`, report);
      return { name, type, path };
    },
  ),
);

const published: Shape<NonNullable<Outputs["published"]>> = convert(
  either(
    text,
    record({
      field: key(text, "Publish standard output under this name."),
      fields: key(outputSources, "Publish these values."),
      ...decodeKeys,
    }),
  ),
  (written) => {
    if (typeof written === "string") return { fields: { [written]: { from: "stdout", decode: "text" } } };
    const { field, fields, decode, select } = written;
    if (fields) return { fields };
    if (field !== undefined) return { fields: { [field]: { from: "stdout", decode: decode ?? "text", select } } };
    return { decode: decode === "yaml" ? "yaml" : "json", select };
  },
);

export interface StreamTarget {
  copy?: Copy;
  published?: Outputs["published"];
}

const file = convert(text, (path): StreamTarget => (path === "" ? {} : { copy: { path, relativeTo: "flow" } }));

const artifact = key(
  convert(placedText, (node, field, report): Copy | undefined =>
    /^([/~]|[A-Za-z]:)|(^|\/)\.\.(\/|$)/.test(node.text)
      ? report.error(node, `${field} must be a path inside the run's artifacts folder, such as report.txt`)
      : { path: node.text, relativeTo: "artifacts" },
  ),
  "A file in the run's artifacts folder.",
  "2",
);

export const stdoutTarget: Shape<StreamTarget> = named(
  "stdout",
  either(
    file,
    convert(record({ artifact, outputs: key(published, "Values for the calling run.", "2.7") }), (written) => ({
      copy: written.artifact,
      published: written.outputs,
    })),
  ),
);

export const stderrTarget: Shape<StreamTarget> = either(
  file,
  convert(record({ artifact }), (written) => ({ copy: written.artifact })),
);
