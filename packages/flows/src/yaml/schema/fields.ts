import type { Field } from "@millrace/model";
import type { Report } from "../report.ts";
import { type Mapping, valueAt } from "../tree.ts";
import { patternFault } from "./common.ts";
import { key, record } from "./record.ts";
import {
  choice,
  convert,
  flag,
  integer,
  list,
  mapOf,
  mapping,
  number,
  placedText,
  text,
  type ValueOf,
} from "./shape.ts";

// Typed inputs: a parameter in a list, or a property of a JSON Schema.

const pattern = convert(placedText, (node, field, report) => {
  const fault = patternFault(node.text);
  return fault ? report.error(node, `${field} ${fault}`) : node.text;
});

const fieldType = choice("string", "integer", "number", "boolean");

const ruleKeys = {
  type: key(fieldType, "What the value must be (string)."),
  description: key(text, "Shown beside the input."),
  default: key(text, "Its value if none is given. It is plain text."),
  enum: key(list(text), "The values that it may have."),
  minimum: key(number, "The lowest value of a number."),
  maximum: key(number, "The highest value of a number."),
  minLength: key(integer(0), "The fewest characters of a string.", "any"),
  maxLength: key(integer(0), "The most characters of a string.", "any"),
  pattern: key(pattern, "A regular expression that a string must match."),
};

export const typedParamKeys = {
  name: key(text, "Read it as ${params.NAME} or $NAME."),
  ...ruleKeys,
  eval: key(text, "Computes the default; $(…) and backticks are run."),
  required: key(flag, "Refuse a run that has no value for it."),
};

export const typedParam = record(typedParamKeys, { required: ["name"] });

const property = record(
  {
    ...ruleKeys,
    title: key(text, "Shown if there is no description."),
    oneOf: key(list(mapping), "The values that it may have, each as {const}.", "any"),
  },
  { other: () => true },
);

export function fieldOf(name: string, required: boolean, rules: Omit<ValueOf<typeof property>, "keys">): Field {
  const { type = "string", description = rules.title, minimum, maximum, minLength, maxLength, pattern } = rules;
  const constants = rules.oneOf
    ?.map((option) => valueAt(option, "const"))
    .flatMap((node) => (node?.kind === "scalar" ? node.text : []));
  const choices = rules.enum ?? (constants?.length ? constants : undefined);
  // YAML also writes a boolean as `True`.
  const initial = type === "boolean" ? rules.default?.toLowerCase() : rules.default;
  return {
    name,
    type,
    description,
    default: initial,
    required,
    choices,
    minimum,
    maximum,
    minLength,
    maxLength,
    pattern,
  };
}

/** The properties of a JSON Schema as inputs. With `isLenient`, one that no input can hold is left to the schema. */
export function schemaFields(schema: Mapping, field: string, isLenient: boolean, report: Report): Field[] {
  const [properties, required] = [valueAt(schema, "properties"), valueAt(schema, "required")];
  const requiredNames = new Set(required && list(text).read(required, `${field}.required`, report));
  const entries = (properties && mapOf(mapping).read(properties, `${field}.properties`, report)) ?? [];
  return entries.flatMap(([{ text: name }, node]) => {
    const type = valueAt(node, "type");
    if (isLenient && !(type && fieldType.fits(type))) return [];
    const rules = property.read(node, `${field}.properties.${name}`, report);
    return rules ? fieldOf(name, requiredNames.has(name), rules) : [];
  });
}
