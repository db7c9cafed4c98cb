import type { BuildPaths, Step } from "../definition.ts";
import { quote, type Report } from "./report.ts";
import type { WrittenStep } from "./schema/step.ts";
import type { Scope } from "./scope.ts";
import { visitScalars } from "./tree.ts";

/** Reads and checks the files that one step of a `type: build` flow declares. */
export function readBuildPaths(step: Step, written: WrittenStep, scope: Scope): BuildPaths | undefined {
  const { report } = scope;
  const { inputs = [], keys, node } = written;
  const [output, second] = (written.outputs ?? []).flatMap(({ name, path }) => (path ? { name, path } : []));
  if (inputs.length === 0 && output === undefined) return undefined;
  const place = (inputs.length > 0 ? keys.inputs : keys.outputs) ?? node;
  const fault = placeFault(step, scope);
  if (fault) return report.error(place, `"inputs" and outputs with a "path" ${fault}`);
  if (second)
    report.error(second.path, 'a step can have one output with a "path"; make the other file in its own step');
  if (output && step.continueOn.markSuccess) {
    report.error(
      keys.continueOn ?? place,
      'a step with an output "path" cannot have "mark_success", since later steps would read an old file; remove it',
    );
  }
  const names = new Set<string>();
  for (const { name, path } of inputs) {
    if (names.has(name)) report.error(path, `duplicate input ${quote(name)}; give each its own name`);
    names.add(name);
  }
  const paths: BuildPaths = {
    inputs: inputs.map(({ name, path }) => ({ name, path: path.text })),
    output: output && { name: output.name, path: output.path.text },
  };
  checkReferences(paths, step, written, report);
  return paths;
}

function placeFault({ action }: Step, { root, within }: Scope): string | undefined {
  if (root.type !== "build") return 'need "type: build" at the root; add that';
  if (within === "loop" || within === "handler") return `cannot be in a ${within}; make it a step of the flow`;
  return ["commands", "script", "program"].includes(action.kind)
    ? undefined
    : "are only for a command that runs on the worker itself, outside a container; remove them";
}

function checkReferences({ inputs, output }: BuildPaths, step: Step, { node }: WrittenStep, report: Report): void {
  const known = new Set(inputs.map(({ name }) => `inputs.${name}`));
  if (output) known.add(`outputs.${output.name}`);
  visitScalars(node, (scalar, key) => {
    if (key === "description") return;
    for (const [whole, name = ""] of scalar.text.matchAll(/(?<!\\)\$\{((?:in|out)puts\.\w+)\}/g)) {
      // This is only a warning, since the text may be another language's.
      if (!known.has(name))
        report.warn(scalar, `${whole} names no file that this step declares${report.suggest(name, known)}`);
    }
  });
  const staging = output && `\${outputs.${output.name}}`;
  if (staging && JSON.stringify([step.workingDir, step.preconditions, step.retry, step.repeat]).includes(staging)) {
    report.error(node, `${staging} exists only while the command runs; use it in "run" or "env", and nowhere else`);
  }
}
