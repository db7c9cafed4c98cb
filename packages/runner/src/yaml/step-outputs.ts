import { readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import type { Sink } from "@millrace/executors";
import { containerKind, membersOf, type OutputSource, type Step } from "@millrace/flows";
import type { StepOutputs, Stream } from "@millrace/model";
import { type Json, type JsonObject, parseJson, UserError } from "@millrace/model";
import { evaluateJson, evaluateObject, evaluatePath } from "../values/evaluate.ts";
import { documentJson, parseOutputFile, selected, storable } from "../values/outputs.ts";
import { Capture } from "./processes.ts";
import type { ResolvedStep, YamlAttempt } from "./resolved-step.ts";

function reads({ outputs: { variable, decoded, published, schema } }: Step, stream: Stream): boolean {
  const fields = published && "fields" in published ? published.fields : undefined;
  if (stream === "stdout" && (variable || schema || (published && !fields))) return true;
  return [...Object.values(decoded), ...Object.values(fields ?? {})].some(({ from }) => from === stream);
}

function objectOf(json: string, what: string): JsonObject {
  if (containerKind(json) !== "object") throw new UserError(`${what} must be an object, to give outputs their names`);
  return Object.fromEntries(membersOf(json).map(({ key = "", json: member }) => [key, storable(member)]));
}

/** Collects a step's outputs. Everything that it returns has marks in place of secrets. */
export class OutputReader {
  /** Where the step writes its declared outputs, if it has any. */
  readonly file: string | undefined;
  readonly #step: Step;
  readonly #attempt: YamlAttempt;
  readonly #captures: Partial<Record<Stream, Capture>> = {};

  constructor(step: Step, attempt: YamlAttempt) {
    this.#step = step;
    this.#attempt = attempt;
    const { host, claim } = attempt.context;
    if (reads(step, "stdout")) this.#captures.stdout = new Capture(attempt.setup.flow.maxOutputBytes);
    if (reads(step, "stderr")) this.#captures.stderr = new Capture(attempt.setup.flow.maxOutputBytes);
    if (step.outputs.declared.length === 0 || step.action.kind === "nothing") return;
    this.file = `${host.tempDir}/outputs-${claim.attemptId}`;
    writeFileSync(this.file, "", { mode: 0o600 });
  }

  sink(stream: Stream): Sink | undefined {
    return this.#captures[stream]?.sink;
  }

  #tooLarge(what: string): never {
    const limit = `maxOutputSize (${this.#attempt.setup.flow.maxOutputBytes} bytes)`;
    throw new UserError(`${what} is over ${limit}; raise that, or pass the data in a file`);
  }

  #stream(stream: Stream): string {
    return this.#captures[stream]?.text() ?? this.#tooLarge(`the captured ${stream}`);
  }

  #fileText(path: string): string {
    if (statSync(path).size > this.#attempt.setup.flow.maxOutputBytes)
      this.#tooLarge(path === this.file ? "the output file" : path);
    return readFileSync(path, "utf8").replace(/^\uFEFF|\0/g, "");
  }

  async #field(name: string, source: OutputSource, { dir, evaluator }: ResolvedStep): Promise<Json> {
    if (source.from === "value") return evaluateJson(source.value, evaluator);
    const { from, path = "", decode, select } = source;
    const text = from === "file" ? this.#fileText(await evaluatePath(path, dir, evaluator)) : this.#stream(from);
    if (decode === "text") return text.trim();
    return storable(selected(documentJson(text, decode, `the source of output "${name}"`), select));
  }

  async #fields(sources: Record<string, OutputSource>, resolved: ResolvedStep): Promise<JsonObject | undefined> {
    const fields: [string, Json][] = [];
    for (const [name, source] of Object.entries(sources))
      fields.push([name, await this.#field(name, source, resolved)]);
    return fields.length > 0 ? Object.fromEntries(fields) : undefined;
  }

  async #checked(schema: JsonObject): Promise<JsonObject | undefined> {
    const { schemaFaults } = await import("../values/schema.ts");
    const json = documentJson(this.#stream("stdout"), "json", "stdout");
    const faults = schemaFaults(schema, parseJson(json) ?? null);
    if (faults.length > 0) throw new UserError(`stdout does not fit the output schema: ${faults.join("; ")}`);
    return containerKind(json) === "object" ? objectOf(json, "stdout") : undefined;
  }

  async #published(resolved: ResolvedStep): Promise<JsonObject | undefined> {
    const { action, outputs } = this.#step;
    const { published } = outputs;
    if (action.kind === "publish") return evaluateObject(action.values, resolved.evaluator);
    if (published === undefined || "fields" in published) return published && this.#fields(published.fields, resolved);
    return objectOf(
      selected(documentJson(this.#stream("stdout"), published.decode, "stdout"), published.select),
      "stdout",
    );
  }

  /** Returns the captured variable, which is kept even if the step failed. */
  captured(): StepOutputs | undefined {
    const { variable } = this.#step.outputs;
    if (variable === undefined) return undefined;
    const text = this.#attempt.setup.vault.seal(this.#stream("stdout"));
    return {
      variables: { [variable.name]: text },
      ...(variable.key !== undefined && { collected: { [variable.key]: text } }),
    };
  }

  /** Returns the outputs that are kept only if the step succeeded. */
  async structured(resolved: ResolvedStep): Promise<StepOutputs | undefined> {
    const { vault } = this.#attempt.setup;
    const { outputs } = this.#step;
    const checked = outputs.schema && (await this.#checked(outputs.schema));
    const decoded = (await this.#fields(outputs.decoded, resolved)) ?? checked;
    const published = await this.#published(resolved);
    const declared = this.file && parseOutputFile(this.#fileText(this.file), outputs.declared);
    if (!decoded && !published && !declared) return undefined;
    return {
      ...(decoded && { decoded: vault.sealObject(decoded) }),
      ...(published && { published: vault.sealObject(published) }),
      ...(declared && { declared: vault.sealValues(declared) }),
    };
  }

  close(): void {
    if (this.file !== undefined) rmSync(this.file, { force: true });
  }
}
