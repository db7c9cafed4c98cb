import type { JsonObject } from "@millrace/model";
import { rootParams } from "../params.ts";
import { aboutKeys } from "./about.ts";
import { inheritedKeys, selector, variables, words } from "./common.ts";
import { conditions } from "./conditions.ts";
import { functions } from "./control.ts";
import { executorSettings } from "./executors.ts";
import { runRetryPolicy } from "./policies.ts";
import { key, record } from "./record.ts";
import { kindRefusal, refusing } from "./refusals.ts";
import { container, mailOnKeys, recipients, secrets, smtp } from "./services.ts";
import { settings } from "./settings.ts";
import {
  anyValue,
  choice,
  convert,
  flag,
  integer,
  mapping,
  oneOrMany,
  placedText,
  type Shape,
  seconds,
  text,
  type ValueOf,
} from "./shape.ts";
import { defaultKeys, step, steps } from "./step.ts";

const orders = choice("graph", "chain", "build");

const order: Shape<ValueOf<typeof orders>> = {
  ...convert(placedText, (node, field, report) => {
    const refusal = kindRefusal("the type", node.text);
    const type = refusal ? report.error(node, refusal) : orders.read(node, field, report);
    if (type === "build") report.clues.push({ era: "2.7", place: node, what: '"type: build"' });
    return type;
  }),
  schema: orders.schema,
};

const handlers = record({
  init: key(step, "Runs before the first step."),
  success: key(step, "Runs after a run that succeeded, or partly did."),
  failure: key(step, "Runs after a run that failed."),
  abort: key(step, "Runs after a run that was stopped or rejected."),
  cancel: key(step, "Another name for abort.", "1"),
  exit: key(step, "Runs last, whatever happened."),
  wait: key(step, "Runs when the run starts to wait for a person."),
});

const artifacts = record({
  enabled: key(flag, "Give each run a kept folder, $DAG_RUN_ARTIFACTS_DIR."),
  dir: key(text, "The folder below which each run's artifacts go."),
});

export const rootKeys = {
  dialect: key(
    { ...choice("1", "2"), schema: () => ({ enum: [1, 2, "1", "2"] }) },
    "Which Dagu the file is written for; by default it is detected.",
  ),
  name: key(placedText, "What its history is kept under; by default the file's name."),
  ...aboutKeys,
  type: key(
    order,
    "graph: a step waits only for its depends. chain: also for the step above it. build: also for the steps that make its inputs.",
  ),
  steps: key(steps, "A list of steps, or a map from name to step."),
  defaults: key(record(defaultKeys), "Settings for every step and handler.", "2"),
  handlerOn: key(handlers, "Steps that run when the run starts or ends."),
  params: key(rootParams, "The parameters and their defaults."),
  env: key(variables, "Variables for all steps, read from top to bottom."),
  consts: key(variables, "Fixed values, read as ${consts.NAME}.", "2.7"),
  dotenv: key(oneOrMany(text), "Files of variables, loaded after .env; [] loads none."),
  secrets: key(secrets, "Variables from the worker or from files, masked in logs."),
  preconditions: key(conditions, "The run is aborted unless all of these hold."),
  precondition: key(conditions, "Another name for preconditions.", "1"),
  functions: key(functions, "Commands with parameters, for steps to call.", "1"),
  shell: key(words, "The shell of all steps, with any arguments."),
  shellArgs: key(words, "More arguments for that shell.", "2"),
  workingDir: key(text, "The steps' folder, relative to this file."),
  artifacts: key(artifacts, "A folder that is kept with each run.", "2"),
  logDir: key(text, "Where the steps' log files go."),
  maxActiveSteps: key(integer(), "How many steps may run at once; 0 is no limit."),
  timeoutSec: key(integer(0), "Seconds that the whole run may take."),
  delaySec: key(seconds, "The least time between the starts of two steps."),
  maxCleanUpTimeSec: key(seconds, "Time from the stop signal to SIGKILL (300)."),
  maxOutputSize: key(integer(0), "The most bytes of a captured output (1048576)."),
  retryPolicy: key(runRetryPolicy, "Try a failed run again.", "2"),
  container: key(container, "One container that all steps run in."),
  registryAuths: key(anyValue, "Logins for image registries."),
  ssh: key(settings(executorSettings.ssh), "A server that all steps run on."),
  smtp: key(smtp, "The mail server."),
  mailOn: key(
    record({ ...mailOnKeys, wait: key(flag, "Send mail when the run waits for a person.") }),
    "When to send mail about a run.",
  ),
  errorMail: key(recipients, "Who is told of failures."),
  infoMail: key(recipients, "Who is told of successes."),
  waitMail: key(recipients, "Who is told that a run waits for a person."),
  placement: key(choice("together", "spread"), "Whether a run stays on one worker, or its steps go to any."),
  workerSelector: key(selector, "Labels that the run's workers must have."),
  ...inheritedKeys,
  runConfig: key(mapping, "Accepted, with a warning: it has no effect."),
  otel: key(mapping, "Accepted, with a warning: it has no effect."),
};

const refuse = refusing("root");

/** Keys that start with `x-` are the user's own, as a place for anchors. */
export const root = record(rootKeys, {
  other: (typed, report) => typed.text.startsWith("x-") || refuse(typed, report),
});

export type WrittenRoot = ValueOf<typeof root>;

/** These only serve steps that are refused themselves, so in the base they need not stop every flow. */
const SERVES_REFUSED_STEPS = /^(x-.*|llm|harness|harnesses|kubernetes|redis|s3|actions|step_types)$/;

export const baseRoot = record(rootKeys, {
  other: (typed, report) => SERVES_REFUSED_STEPS.test(typed.text) || refuse(typed, report),
});

/** A JSON Schema of a flow file in either dialect, for editors. */
export function flowJsonSchema(): JsonObject {
  const definitions: JsonObject = {};
  return {
    $schema: "http://json-schema.org/draft-07/schema#",
    title: "Millrace flow",
    ...root.schema(definitions),
    patternProperties: { "^x-": { description: "Ignored; a place for anchors." } },
    definitions,
  };
}
