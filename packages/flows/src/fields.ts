import type { Field, GivenParams } from "@millrace/model";
import { RE2JS } from "re2js";
import type { YamlFlow } from "./definition.ts";
import { paramName } from "./params.ts";

const types: Record<Field["type"], { form: RegExp; wanted: string }> = {
  string: { form: /^/, wanted: "text" },
  integer: { form: /^[+-]?\d+$/, wanted: "a whole number" },
  number: { form: /^[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?$/i, wanted: "a number" },
  boolean: { form: /^(true|false)$/, wanted: "true or false" },
};

function unmetRule(field: Field, value: string): string | undefined {
  const { type, choices, minimum, maximum, minLength, maxLength, pattern } = field;
  if (!types[type].form.test(value)) return `be ${types[type].wanted}`;
  const numeric = type === "integer" || type === "number";
  if (choices && !choices.some((choice) => (numeric ? Number(choice) === Number(value) : choice === value))) {
    return `be one of ${choices.join(", ")}`;
  }
  if (minimum !== undefined && Number(value) < minimum) return `be at least ${minimum}`;
  if (maximum !== undefined && Number(value) > maximum) return `be at most ${maximum}`;
  if (minLength !== undefined && [...value].length < minLength) return `have at least ${minLength} characters`;
  if (maxLength !== undefined && [...value].length > maxLength) return `have at most ${maxLength} characters`;
  if (pattern !== undefined && !RE2JS.compile(pattern).test(value)) return `match ${pattern}`;
  return undefined;
}

/** What is wrong with a value for a field, as a sentence that names the field. No value is fine if it has a default. */
export function fieldFault(field: Field, value: string | undefined): string | undefined {
  if (value === undefined) {
    return field.required && field.default === undefined ? `"${field.name}" is required; give it a value` : undefined;
  }
  const rule = unmetRule(field, value);
  const shown = value.length > 80 ? `${value.slice(0, 80)}…` : value;
  return rule && `"${field.name}" must ${rule}, not ${JSON.stringify(shown)}`;
}

/** The faults that show without evaluating anything. Computed defaults and a schema are checked when the run starts. */
export function paramFaults(flow: YamlFlow, given: GivenParams): string[] {
  const values = new Map(given.list.map((param, index) => [paramName(param, index), param.value]));
  return flow.params.flatMap((param, index) => {
    const value = values.get(paramName(param, index));
    const hasDefault = param.value !== undefined || param.evaluate !== undefined;
    const fault = param.field && !(value === undefined && hasDefault) && fieldFault(param.field, value);
    return fault ? [`parameter ${fault}`] : [];
  });
}
