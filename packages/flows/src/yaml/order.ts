import type { Detection } from "./dialect.ts";
import { indexSteps, type NamedStep } from "./names.ts";
import { quote, type Report } from "./report.ts";
import type { WrittenRoot } from "./schema/root.ts";
import type { Place } from "./tree.ts";

export interface Order {
  /** `implied` is a chain in which a step that names its dependencies is not skipped along with the step above it. */
  kind: "graph" | "chain" | "implied";
  why: string;
  /** From before Dagu 1.17, when every file was a graph. */
  isOld: boolean;
}

/** How the steps of a document wait for each other. */
export function chooseOrder(
  own: WrittenRoot,
  base: WrittenRoot | undefined,
  steps: NamedStep[],
  detection: Detection,
  report: Report,
): Order {
  const age = detection.dialect === "1" && !own.keys.type ? signOfAge(own, steps) : undefined;
  const order = (kind: Order["kind"], why: string): Order => ({ kind, why, isOld: age !== undefined });
  if (own.steps?.isMap) return order("graph", "they are a map");
  if (own.type === "build") return order("graph", "that is the order of a build");
  if (own.type) {
    if (own.type === "chain" && detection.dialect === "2") refuseDepends(steps, report);
    return order(own.type, "its type says so");
  }
  if (base?.type) return order(base.type === "build" ? "graph" : base.type, "the base's type says so");
  if (age) {
    report.warn(
      age.place,
      `this file has ${age.what}, so it is read as one from before Dagu 1.17: steps without "depends" run at once; add "type: graph" to say so`,
    );
    return order("graph", `it has ${age.what}, as only files before 1.17 do`);
  }
  if (detection.dialect === "1") return order("implied", "that is the default of 1.x");
  if (detection.isRecent) return order("graph", "that is the default since 2.7");
  if (steps.some(({ written }) => written.keys.depends || written.keys.routes))
    return order("graph", "2.x has dependencies only in a graph");
  if (steps.length > 1) {
    const doubt =
      "steps without a type are a chain before Dagu 2.7 and a graph since, and this file could be for either";
    report.warn(own.keys.steps ?? own.node, `${doubt}; they run one after another, unless you add "type: graph"`);
  }
  return order("chain", "that is the safe order when the 2.x version is unknown");
}

function signOfAge({ keys }: WrittenRoot, steps: NamedStep[]): { what: string; place: Place } | undefined {
  if (keys.functions) return { what: "functions", place: keys.functions };
  const index = indexSteps(steps);
  for (const { written, group } of steps) {
    const place = written.depends?.find(({ text }) => (index.get(text.trim())?.group ?? 0) > group);
    if (place) return { what: `a dependency on the later step ${quote(place.text)}`, place };
  }
  return undefined;
}

function refuseDepends(steps: NamedStep[], report: Report): void {
  for (const { written } of steps) {
    if (!written.depends?.length) continue;
    report.error(
      written.keys.depends ?? written.node,
      'in 2.x a chain has no "depends"; remove it, or write "type: graph"',
    );
  }
}
