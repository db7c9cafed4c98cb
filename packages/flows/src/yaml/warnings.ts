import type { YamlFlow } from "../definition.ts";
import { type Dialect, SCOPED_REFERENCE } from "./dialect.ts";
import { quote, type Report } from "./report.ts";
import type { WrittenRoot } from "./schema/root.ts";
import { visitScalars } from "./tree.ts";

/** Warns about constructs that are valid but may not do what their author expects. */
export function advise(flow: YamlFlow, own: WrittenRoot, dialect: Dialect, report: Report): void {
  for (const key of [own.keys.otel, own.keys.runConfig]) {
    if (key) report.warn(key, `"${key.text}" has no effect in Millrace`);
  }
  const values = new Set([
    ...flow.params.map(({ name }) => name),
    ...flow.steps.map(({ outputs }) => outputs.variable?.name),
  ]);
  visitScalars(own.node, (scalar, key) => {
    if (!["run", "command", "script", "steps"].includes(key)) return;
    if (/^\s*[\w./-]+\u00a0/.test(scalar.text)) {
      report.warn(
        scalar,
        "a no-break space follows this command's first word, and a shell does not split there; type a plain one",
      );
    }
    if (dialect === "2") return;
    for (const [quoted, braced, bare] of scalar.text.matchAll(
      /(?<=^|[\s=])'\$(?:\{(\w+)\}|([A-Za-z_]\w*))'(?=$|\s)/g,
    )) {
      if (!values.has(braced ?? bare)) continue;
      report.warn(
        scalar,
        `${quoted} stays as it is written, though Dagu once filled it in; for the value, use double quotes`,
      );
    }
    const [reference] = SCOPED_REFERENCE.exec(scalar.text) ?? [];
    if (reference) report.warn(scalar, `${quote(reference)} is a reference only in 2.x, and this file is read as 1.x`);
  });
}
