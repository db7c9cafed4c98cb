import type { Answer, Caller } from "@millrace/engine";
import { fieldFault } from "@millrace/flows";
import type { Field } from "@millrace/model";
import { Refusal } from "@millrace/model";
import type { Services } from "../services.ts";

function checkedValues(fields: Field[], given: Record<string, string>): Record<string, string> {
  const known = new Set(fields.map(({ name }) => name));
  const faults = [
    ...Object.keys(given).flatMap((name) => (known.has(name) ? [] : `the step asks for no "${name}"`)),
    ...Object.entries(given).flatMap(([name, value]) =>
      value.includes("\0") ? `"${name}" holds a NUL character` : [],
    ),
    ...fields.flatMap((field) => fieldFault(field, given[field.name]) ?? []),
  ];
  if (faults.length > 0) throw new Refusal("invalid", "INVALID_REQUEST", faults.join("\n"));
  return Object.fromEntries(fields.map((field) => [field.name, given[field.name] ?? field.default ?? ""]));
}

/** Approves, rejects or pushes back a step that waits for a person. */
export async function answer({ engine }: Services, runId: string, given: Answer, caller: Caller): Promise<void> {
  const { question } = await engine.steps.get((await engine.runs.get(runId)).id, given.key);
  const values = question && given.decision === "approve" ? checkedValues(question.fields, given.values) : {};
  await engine.steps.answer(runId, { ...given, values }, caller);
}
