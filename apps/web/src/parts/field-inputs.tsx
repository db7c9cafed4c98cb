import type { Field } from "@millrace/model";
import type { ReactNode } from "react";
import { Labelled, TextInput } from "./form.tsx";

/** What a person has typed, by field. A field that is absent keeps its default. */
export type Values = ReadonlyMap<string, string>;

function rulesOf({ type, required, minimum, maximum, minLength, maxLength, pattern }: Field): string {
  const range = (least: number | undefined, most: number | undefined, unit = ""): string | false => {
    if (least === undefined) return most !== undefined && `at most ${most}${unit}`;
    return most === undefined ? `at least ${least}${unit}` : `${least} to ${most}${unit}`;
  };
  const kind = type === "integer" ? "whole number" : type === "number" && "number";
  return [
    kind,
    range(minimum, maximum),
    range(minLength, maxLength, " characters"),
    pattern && `matches ${pattern}`,
    required && "required",
  ]
    .filter(Boolean)
    .join(" · ");
}

function FieldInput({
  field,
  value,
  onChange,
}: {
  field: Field;
  value: string;
  onChange(value: string): void;
}): ReactNode {
  const { name, type, required, description, minimum, maximum } = field;
  const about = { label: /^\d+$/.test(name) ? `$${name}` : name, note: rulesOf(field), hint: description };
  const choices = field.choices ?? (type === "boolean" ? ["true", "false"] : undefined);
  if (choices) {
    return (
      <Labelled {...about}>
        {(wiring) => (
          <select
            className="input max-w-none"
            value={value}
            required={required}
            {...wiring}
            onChange={({ target }) => onChange(target.value)}
          >
            {[...new Set([...(choices.includes(field.default ?? "") ? [] : [field.default ?? ""]), ...choices])].map(
              (choice) => (
                <option key={choice} value={choice}>
                  {choice}
                </option>
              ),
            )}
          </select>
        )}
      </Labelled>
    );
  }
  if (type !== "string") {
    const step = type === "integer" ? 1 : "any";
    return (
      <TextInput
        type="number"
        min={minimum}
        max={maximum}
        step={step}
        value={value}
        required={required}
        onChange={onChange}
        {...about}
      />
    );
  }
  // A one-line input would drop the line breaks.
  if (!field.default?.includes("\n"))
    return <TextInput value={value} required={required} onChange={onChange} {...about} />;
  return (
    <Labelled {...about}>
      {(wiring) => (
        <textarea
          rows={4}
          className="input"
          value={value}
          required={required}
          {...wiring}
          onChange={({ target }) => onChange(target.value)}
        />
      )}
    </Labelled>
  );
}

interface FieldInputsProps {
  fields: Field[];
  values: Values;
  onChange(values: Values): void;
}

/** Inputs for typed fields. The browser checks what it can, and the API has the last word. */
export function FieldInputs({ fields, values, onChange }: FieldInputsProps): ReactNode {
  const change = (field: Field, value: string): void => {
    const next = new Map(values).set(field.name, value);
    // A default may hold references, which only work if it is left to the flow.
    if (value === (field.default ?? "")) next.delete(field.name);
    onChange(next);
  };
  return fields.map((field) => (
    <FieldInput
      key={field.name}
      field={field}
      value={values.get(field.name) ?? field.default ?? ""}
      onChange={(value) => change(field, value)}
    />
  ));
}
