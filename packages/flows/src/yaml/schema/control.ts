import type { Json } from "@millrace/model";
import { asTyped, type List, type Node, type Scalar } from "../tree.ts";
import { key, record } from "./record.ts";
import {
  convert,
  either,
  integer,
  list,
  mapOf,
  oneOrMany,
  placedText,
  type Shape,
  text,
  textMap,
  unread,
} from "./shape.ts";

// Keys that make a step start other steps, or wait for a person.

const itemList: Shape<List> = {
  ...convert(unread(), (node) => (node.kind === "list" ? node : undefined)),
  expects: "a list",
  fits: (node) => node.kind === "list",
  schema: () => ({ type: "array" }),
};

const items: Shape<Scalar | List> = either({ ...placedText, expects: "a reference" }, itemList);

export function itemValue(node: Node): Json {
  return node.kind === "scalar" && typeof asTyped(node) !== "number" ? node.text : asTyped(node);
}

export const maxConcurrent = key(integer(1), "How many items run at once (10).");

export const parallel = either(
  convert(items, (written) => ({ items: written, maxConcurrent: undefined })),
  record({ items: key(items, "A list, or a reference to one."), maxConcurrent }, { required: ["items"] }),
);

export const foreach = record(
  {
    items: key(items, "A list, or a reference to a JSON array."),
    steps: key(
      unread(() => ({ $ref: "#/definitions/steps" })),
      "The steps to run for each item.",
    ),
    as: key(text, "Read the item as ${foreach.NAME} (item)."),
    key: key(text, "What names an item in the result, such as ${foreach.item.id}."),
    maxConcurrent,
    collect: key(textMap, "Values to gather from each item's steps."),
  },
  { required: ["items", "steps"] },
);

export const routeKeys = {
  value: key(text, "The value to route by.", "2"),
  routes: key(mapOf(oneOrMany(placedText)), "From a value, or re:PATTERN, to the steps that run when it matches.", "2"),
};

export const approval = record({
  prompt: key(text, "What the person is asked."),
  input: key(list(placedText), "Variables that the person may give."),
  required: key(list(placedText), "Those of them that must be given."),
  rewindTo: key(placedText, "The step that a push back starts again from; by default this one."),
});

export const functionCall = record(
  { function: key(placedText, "The function's name."), args: key(mapOf(text), "A value for each of its params.") },
  { required: ["function"] },
);

export const functions = list(
  record({
    name: key(placedText, "The name that steps call it by."),
    params: key(text, "Names, parted by spaces."),
    command: key(text, "The command, with $NAME for each of them."),
  }),
);
