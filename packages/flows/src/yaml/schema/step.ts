import { constants } from "node:os";
import { plainParams } from "../params.ts";
import type { Report } from "../report.ts";
import type { Mapping, Scalar } from "../tree.ts";
import { actionNames, execWith, withRules } from "./actions.ts";
import { inheritedKeys, selector, variables, words } from "./common.ts";
import { conditions } from "./conditions.ts";
import { approval, foreach, functionCall, maxConcurrent, parallel, routeKeys } from "./control.ts";
import { buildInputs, cache, dependencies } from "./files.ts";
import { declaredOutputs, output, stderrTarget, stdoutTarget } from "./outputs.ts";
import { continueOn, repeatPolicy, retryPolicy } from "./policies.ts";
import { key, record } from "./record.ts";
import { refusing } from "./refusals.ts";
import { container, mailOnKeys } from "./services.ts";
import {
  convert,
  either,
  flag,
  integer,
  jsonDocument,
  list,
  mapOf,
  mapping,
  named,
  oneOrMany,
  placedText,
  type Shape,
  scalar,
  text,
  type ValueOf,
} from "./shape.ts";

function isSignal(name: string): name is NodeJS.Signals {
  return Object.hasOwn(constants.signals, name);
}

const signal = scalar("a signal's name, such as SIGTERM or SIGINT", { type: "string", pattern: "^SIG" }, ({ text }) =>
  isSignal(text) ? text : undefined,
);

/** The keys that the root's `defaults` can set for every step. */
export const defaultKeys = {
  env: key(variables, "Variables for this step and its conditions."),
  preconditions: key(conditions, "The step is skipped unless all of these hold."),
  retryPolicy: key(retryPolicy, "Try a failed step again."),
  repeatPolicy: key(repeatPolicy, "Run the step again, while or until a test holds."),
  continueOn: key(continueOn, "Let later steps run although this one failed or was skipped."),
  timeoutSec: key(integer(0), "Seconds that each try may take."),
  signalOnStop: key(signal, "The signal that asks the step to stop (SIGTERM)."),
  mailOnError: key(flag, "Send mail when the step fails."),
};

const commands = oneOrMany(placedText);
const dependency = either(
  placedText,
  convert(record({ command: key(placedText, "A step's name.") }, { required: ["command"] }), (entry) => entry.command),
);
const executor = record({ type: key(placedText, "The executor's name."), config: key(mapping, "Its settings.") });

const stepRecord = record(
  {
    id: key(placedText, "A short name, for depends and for references."),
    name: key(placedText, "The name that people see."),
    description: key(text, "What the step does."),
    depends: key(oneOrMany(dependency), "The ids or names of the steps that it waits for."),
    run: key(commands, "A shell command, a script, or a list of commands. In 1.x: a flow to call."),
    action: key({ ...placedText, schema: () => ({ enum: actionNames }) }, "What to do instead of a command.", "2.7"),
    with: key(mapping, "The action's settings; beside run, its shell.", "2"),
    command: key(commands, "A shell command, or a list of them; with script, its interpreter."),
    script: key(placedText, "A script for the shell."),
    exec: key(execWith, "A program and its arguments, without a shell.", "2"),
    shell: key(words, "The shell for command or script, with any arguments; direct is none."),
    shellArgs: key(words, "More arguments for that shell.", "2"),
    shellPackages: key(list(text), "Packages for nix-shell."),
    call: key(either(placedText, functionCall), "A flow to run as a child. In 1.x also {function, args}."),
    params: key(plainParams, "Parameters for the called flow."),
    parallel: key(parallel, "Run one child for each item."),
    maxConcurrent: { ...maxConcurrent, era: "1" },
    foreach: key(foreach, "Run inner steps for each item.", "2.7"),
    approval: key(approval, "Wait for a person once the step has succeeded.", "2"),
    ...routeKeys,
    type: key(placedText, "An executor, such as http or jq."),
    config: key(mapping, "The executor's settings."),
    executor: key(either(placedText, executor), "An executor's name, or {type, config}.", "1"),
    container: key(container, "A container for this step alone."),
    workingDir: key(text, "The step's folder, relative to the flow's."),
    dir: key(text, "The step's folder, relative to the flow's.", "1"),
    stdout: key(stdoutTarget, "A file that standard output is also appended to."),
    stderr: key(stderrTarget, "A file that standard error is also appended to."),
    output: key(named("output", output), "A variable for standard output, or values to decode from it."),
    ouptut: key(named("output", output), "A misspelling of output from an old manual.", "any"),
    inputs: key(buildInputs, "With type: build, the files that the step reads.", "2.7"),
    outputs: key(declaredOutputs, "Values that the step writes to $DAGU_OUTPUT_FILE.", "2.7"),
    outputSchema: key(jsonDocument, "A JSON Schema that standard output must fit.", "2"),
    dependencies: key(dependencies, "Files beside the flow that are copied into the run's workspace.", "2.7"),
    cache: key(cache, "Use an earlier result again, if nothing that the step depends on has changed.", "any"),
    ...defaultKeys,
    precondition: key(conditions, "Another name for preconditions.", "1"),
    mailOn: key(record(mailOnKeys), "When to send mail about this step.", "1"),
    workerSelector: key(selector, "Labels that the step's worker must have."),
    ...inheritedKeys,
  },
  { other: refusing("step") },
);

export type WrittenStep = ValueOf<typeof stepRecord>;

function noteStepClues(step: WrittenStep, _field: string, report: Report): WrittenStep {
  if (step.keys.run && step.keys.params)
    report.clues.push({ era: "1", place: step.keys.run, what: '"run" beside "params"' });
  // 1.x ignores settings that it does not know, so these keys are only weak clues.
  const snake = step.config?.entries.find((entry) => entry.key.text.includes("_"))?.key;
  if (snake) report.clues.push({ era: "2", place: snake, what: `the key "${snake.text}"`, weak: true });
  return step;
}

function commandStep(line: Scalar): Mapping {
  return {
    kind: "map",
    file: line.file,
    offset: line.offset,
    entries: [{ key: { ...line, text: "command" }, value: line }],
  };
}

export const step: Shape<WrittenStep> = named(
  "step",
  either(
    convert({ ...placedText, expects: "a command" }, (line, field, report) =>
      stepRecord.read(commandStep(line), field, report),
    ),
    {
      ...convert(stepRecord, noteStepClues),
      schema: (definitions) => ({ ...stepRecord.schema(definitions), allOf: withRules(definitions) }),
    },
  ),
);

export interface WrittenSteps {
  /** One for each entry of the list. */
  groups: WrittenStep[][];
  isMap: boolean;
}

export const steps: Shape<WrittenSteps> = named(
  "steps",
  either(
    convert(list(oneOrMany(step)), (groups) => ({ groups, isMap: false })),
    convert(mapOf(step), (entries) => ({ groups: entries.map(([name, entry]) => [{ ...entry, name }]), isMap: true })),
  ),
);
