import { kindOf } from "./action.ts";
import { quote } from "./report.ts";
import type { WrittenStep } from "./schema/step.ts";
import type { Scope } from "./scope.ts";
import type { Scalar } from "./tree.ts";

export interface NamedStep {
  name: string;
  written: WrittenStep;
  /** The place in the list of its entry, which is a group or the step itself. */
  group: number;
}

type Naming = Pick<Scope, "dialect" | "report">;

const RESERVED_IDS = ["env", "params", "args", "stdout", "stderr", "output", "outputs"];

/** Gives each step its name, and finds the faults in names and ids. */
export function nameSteps(groups: WrittenStep[][], naming: Naming): NamedStep[] {
  const { dialect, report } = naming;
  const writtenName = ({ name, id }: WrittenStep): Scalar | undefined =>
    name?.text.trim() ? name : dialect === "2" ? id : undefined;
  const owners = new Map<string, WrittenStep>();
  for (const step of groups.flat()) {
    const name = writtenName(step);
    if (!name) continue;
    const rival = owners.get(name.text.trim());
    // Two steps that are named by one id are reported as that.
    if (rival && !(name === step.id && writtenName(rival) === rival.id))
      report.error(name, `duplicate step name ${quote(name.text)}; give each step its own`);
    if (!rival) owners.set(name.text.trim(), step);
  }
  checkIds(groups.flat(), owners, naming);

  const taken = new Set([...owners.keys(), ...groups.flat().map(({ id }) => id?.text)]);
  const lastNumbers = new Map<string, number>();
  const invent = (kind: string, group: number): string => {
    let number = Math.max(group + 1, (lastNumbers.get(kind) ?? 0) + 1);
    while (taken.has(`${kind}_${number}`)) number += 1;
    lastNumbers.set(kind, number);
    return `${kind}_${number}`;
  };
  return groups.flatMap((steps, group) =>
    steps.map((written) => ({
      written,
      group,
      name: writtenName(written)?.text.trim() ?? invent(kindOf(written, dialect), group),
    })),
  );
}

function checkIds(steps: WrittenStep[], owners: Map<string, WrittenStep>, { dialect, report }: Naming): void {
  const [form, rule] =
    dialect === "1"
      ? [/^[A-Za-z][\w-]*$/, 'only letters, digits, "_" and "-"']
      : [/^[A-Za-z]\w{0,39}$/, 'at most 40 letters, digits and "_"'];
  const ids = new Set<string>();
  for (const step of steps) {
    const { id } = step;
    if (!id) continue;
    const title = `step id ${quote(id.text)}`;
    const owner = owners.get(id.text);
    if (!form.test(id.text)) report.error(id, `${title} must start with a letter and have ${rule}`);
    else if (RESERVED_IDS.includes(id.text.toLowerCase()))
      report.error(id, `${title} is a reserved word; choose another`);
    else if (ids.has(id.text)) report.error(id, `duplicate ${title}; give each step its own`);
    else if (owner && owner !== step && (step.name || dialect === "1"))
      report.error(id, `${title} is the name of another step; choose another`);
    ids.add(id.text);
  }
}

/** Finds a step by its name or its id. */
export function indexSteps<T extends NamedStep>(steps: T[]): Map<string, T> {
  const index = new Map<string, T>();
  for (const step of steps) if (step.written.id) index.set(step.written.id.text, step);
  for (const step of steps) index.set(step.name, step);
  return index;
}
