import { type Budget, CHARACTERS_IN_A_NODE } from "./budget.ts";
import { quote, type Report } from "./report.ts";
import type { functionCall, functions } from "./schema/control.ts";
import type { ValueOf } from "./schema/shape.ts";

/** Maps names to functions. An invalid function has no value, so that its error is not repeated for each call. */
export type Functions = Map<string, { params: string[]; command: string } | undefined>;

export function buildFunctions(written: ValueOf<typeof functions>, report: Report): Functions {
  const table: Functions = new Map();
  for (const { name, params, command, node } of written) {
    if (!name) {
      report.error(node, 'a function needs a "name"');
      continue;
    }
    if (table.has(name.text)) report.error(name, `duplicate function ${quote(name.text)}; names must be unique`);
    const names = params?.split(/\s+/).filter(Boolean) ?? [];
    if (names.length === 0) report.error(node, `function ${quote(name.text)} needs "params": names, parted by spaces`);
    if (!command) report.error(node, `function ${quote(name.text)} needs a "command"`);
    table.set(name.text, command && names.length > 0 ? { params: names, command } : undefined);
  }
  return table;
}

/** The function's command, with the written text of each argument in place of its `$name`. */
export function expandCall(
  call: ValueOf<typeof functionCall>,
  table: Functions,
  budget: Budget,
  report: Report,
): string | undefined {
  const { function: name, args = [], node } = call;
  if (!name) return undefined;
  const title = `function ${quote(name.text)}`;
  if (!table.has(name.text))
    return report.error(name, `there is no ${title}${report.suggest(name.text, table.keys())}`);
  const { params, command } = table.get(name.text) ?? {};
  if (!params || !command) return undefined;
  const spend = (length: number): boolean =>
    budget.spend(length / CHARACTERS_IN_A_NODE, "the calls of functions", node);
  if (!spend(command.length + params.length * CHARACTERS_IN_A_NODE)) return undefined;
  const values = new Map(args.map(([key, value]) => [key.text, value]));
  for (const param of params) if (!values.has(param)) report.error(node, `${title} needs the argument ${quote(param)}`);
  const known = new Set(params);
  for (const [key] of args) {
    if (!known.has(key.text))
      report.error(key, `${title} has no parameter ${quote(key.text)}${report.suggest(key.text, params)}`);
  }
  return command.replace(/\$(\w+)|\$\{(\w+)\}/g, (reference, bare?: string, braced?: string) => {
    const value = values.get(bare ?? braced ?? "") ?? reference;
    return spend(value.length) ? value : reference;
  });
}
