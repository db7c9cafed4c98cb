import { createHash, randomBytes } from "node:crypto";
import { createReadStream } from "node:fs";
import { rename, rm } from "node:fs/promises";
import { dirname, extname, join } from "node:path";
import { look, realPath } from "@millrace/files/look";
import type { BuildPaths, NamedPath, Step } from "@millrace/flows";
import { messageOf, type StepOutputs, UserError } from "@millrace/model";
import { ancestryOf } from "../values/ancestry.ts";
import { evaluate, evaluatePath, type Reading } from "../values/evaluate.ts";
import { runtime, Scope } from "../values/scope.ts";
import { evaluatorFor } from "./evaluator.ts";
import { type ActionResult, commandContextOf, failed, type YamlAttempt } from "./resolved-step.ts";

// This file handles the declared files of a `type: build` flow's steps.

interface Ended {
  result: ActionResult;
  outputs?: StepOutputs;
}

const PLAIN: Reading = { keeps: "all", runs: "nothing" };

/** Makes a step's paths absolute. They see the run's values and the step's `env`, but nothing that a step leaves. */
async function filesOf({ name: stepName, build, env }: Step, attempt: YamlAttempt): Promise<BuildPaths> {
  if (!build) return { inputs: [] };
  const { flow, scope, workingDir } = attempt.setup;
  const folder = flow.workingDir.kind === "path" ? workingDir : dirname(flow.path);
  const evaluator = evaluatorFor(new Scope(scope), commandContextOf(attempt));
  for (const { name, value } of env) evaluator.scope.set(name, await evaluate(value, evaluator, PLAIN), "filled");
  const resolve = async ({ name, path }: NamedPath): Promise<NamedPath> => {
    const pieces = await evaluate(path, evaluator, PLAIN);
    if (pieces.some(({ text, origin }) => origin !== "runtime" && /\$[\w{]/.test(text))) {
      throw new UserError(
        `the path ${path} of step ${stepName} must resolve before any step runs; use only parameters and variables that are set`,
      );
    }
    return { name, path: await evaluatePath(path, folder, evaluator) };
  };
  return {
    inputs: await Promise.all(build.inputs.map(resolve)),
    output: build.output && (await resolve(build.output)),
  };
}

/** Finds the clashes that the plan could not see, since only values or links make the paths equal. */
export async function checkBuildPlan(attempt: YamlAttempt): Promise<void> {
  const { flow } = attempt.setup;
  const producers = new Map<string, Step>();
  const reads: [Step, string][] = [];
  for (const step of flow.steps) {
    const { inputs, output } = await filesOf(step, attempt);
    for (const { path } of inputs) reads.push([step, await realPath(path)]);
    if (!output) continue;
    const path = await realPath(output.path);
    const rival = producers.get(path);
    if (rival)
      throw new UserError(`${path} has multiple producers, ${rival.name} and ${step.name}; give each its own file`);
    producers.set(path, step);
  }
  for (const [step, path] of reads) {
    const producer = producers.get(path);
    if (producer === step)
      throw new UserError(`${path} is both an input and the output of ${step.name}; write the result to another file`);
    if (producer && !ancestryOf(flow).isAbove(producer, step)) {
      throw new UserError(
        `${step.name} reads ${path}, which ${producer.name} writes under another spelling; write both paths alike, or add "depends"`,
      );
    }
  }
}

/** Refuses a copy of a stream that would be appended to a file which any step declares. */
export async function checkStreamCopies(copies: (string | undefined)[], attempt: YamlAttempt): Promise<void> {
  const steps = copies.some(Boolean) ? attempt.setup.flow.steps.filter(({ build }) => build) : [];
  if (steps.length === 0) return;
  const targets = await Promise.all(copies.map((path) => path && realPath(path)));
  for (const step of steps) {
    const { inputs, output } = await filesOf(step, attempt);
    for (const { path } of inputs.concat(output ?? [])) {
      if (targets.includes(await realPath(path)))
        throw new UserError(`stdout and stderr cannot go to ${path}, which ${step.name} declares; choose another file`);
    }
  }
}

/** One try of a step with declared files. Its output replaces the old file only if the try succeeds. */
export class BuildTry {
  readonly #attempt: YamlAttempt;
  readonly #inputs: NamedPath[];
  readonly #output: (NamedPath & { staging: string }) | undefined;
  readonly #digests = new Map<NamedPath, string>();

  private constructor({ inputs, output }: BuildPaths, attempt: YamlAttempt) {
    this.#attempt = attempt;
    this.#inputs = inputs;
    // The staging file is a sibling, so that the rename is atomic. It keeps the extension, by which tools pick a format.
    this.#output = output && {
      ...output,
      staging: join(dirname(output.path), `.millrace-${randomBytes(8).toString("hex")}${extname(output.path)}`),
    };
  }

  /** Adds the step's paths to its scope. The final path of its own output is there for its cache. */
  static async resolve(step: Step, attempt: YamlAttempt, scope: Scope): Promise<BuildTry> {
    const build = new BuildTry(await filesOf(step, attempt), attempt);
    for (const { name, path } of build.#inputs) scope.set(`inputs.${name}`, runtime(path), "reference");
    if (build.#output) {
      const { name, path, staging } = build.#output;
      scope.set(`outputs.${name}`, runtime(staging), "reference");
      scope.set(`steps.${step.id}.outputs.${name}`, runtime(path), "reference");
    }
    return build;
  }

  /** Where this try writes its output. */
  get staging(): string | undefined {
    return this.#output?.staging;
  }

  /** Where its output lies in the end. */
  get outputPath(): string | undefined {
    return this.#output?.path;
  }

  async #digest({ name, path }: NamedPath): Promise<string> {
    if (!(await look(path, false))?.isFile())
      throw new UserError(`the input ${name} is missing: ${path} must be a regular file, and not a link`);
    const hash = createHash("sha256");
    for await (const chunk of createReadStream(path)) {
      this.#attempt.stopper.stop.throwIfAborted();
      hash.update(chunk);
    }
    return hash.digest("hex");
  }

  /** Checks the files before the command starts. */
  async begin(): Promise<void> {
    for (const input of this.#inputs) this.#digests.set(input, await this.#digest(input));
    if (!this.#output) return;
    const { name, path } = this.#output;
    if (!(await look(`${dirname(path)}/`, false))?.isDirectory())
      throw new UserError(`the folder ${dirname(path)} of the output ${name} does not exist; make it first`);
    if ((await look(path, false))?.isFile() === false)
      throw new UserError(`the output ${name} would replace ${path}, which is not a regular file; move that away`);
  }

  async #publish(outputs: StepOutputs | undefined): Promise<StepOutputs | undefined> {
    if (!this.#output) return outputs;
    const { name, path, staging } = this.#output;
    if (!(await look(staging, false))?.isFile())
      throw new UserError(`the command left no regular file at \${outputs.${name}}; write there, and not to ${path}`);
    for (const [input, digest] of this.#digests) {
      if ((await this.#digest(input)) !== digest)
        throw new UserError(`the input ${input.path} changed while the step ran, so ${path} was kept; run it again`);
    }
    // A command that is stopped or times out may still exit with 0.
    this.#attempt.stopper.stop.throwIfAborted();
    await rename(staging, path);
    return {
      ...outputs,
      declared: { ...outputs?.declared, ...this.#attempt.setup.vault.sealValues({ [name]: path }) },
    };
  }

  /** Publishes the output of a success, and leaves no staging file behind. */
  async end({ result, outputs }: Ended): Promise<Ended> {
    try {
      return { result, outputs: result.failure ? outputs : await this.#publish(outputs) };
    } catch (error) {
      return { result: failed("bad_output", messageOf(error)), outputs };
    } finally {
      if (this.#output) await rm(this.#output.staging, { recursive: true, force: true });
    }
  }
}
