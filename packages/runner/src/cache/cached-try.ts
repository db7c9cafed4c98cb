import { join } from "node:path";
import type { Sink } from "@millrace/executors";
import { type FileSecret, NotStorable } from "@millrace/files";
import {
  type CachedResult,
  type CachedValues,
  checkRestorable,
  type Found,
  InputFiles,
  planRestore,
  readTranscript,
  restoreFiles,
  runIdMark,
  type Stop,
  select,
  storeOutput,
  type Target,
  Transcript,
  targetsOf,
} from "@millrace/files/cache";
import { DEFAULT_CACHE_TTL_MS, type LogLevel, messageOf, type Stream } from "@millrace/model";
import type { AttemptContext } from "../attempt-context.ts";
import type { Facts } from "./facts.ts";
import type { RunPaths } from "./run-paths.ts";
import { restoredValues, valuesToStore } from "./values.ts";

/** What either kind of flow tells the cache of a step. */
export interface CachePlan {
  /** They lack the input files so far. */
  facts: Facts;
  paths: RunPaths;
  /** The globs start here, and have their references filled in. */
  dir: string;
  inputs: string[];
  outputs: string[];
  /** The files that the step's streams are appended to. They are never outputs, since a hit appends to them too. */
  copies: string[];
  ttlMs: number | undefined;
  /** Fires when the step must not start any more. */
  stop: Stop;
  note(level: LogLevel, message: string): void;
}

export interface Reused extends CachedValues {
  runId: string;
}

type Sinks = Record<Stream, Sink>;

/** One try of a step with a cache. Nothing that goes wrong with the cache fails the step: it then just runs. */
export class CachedTry {
  readonly #plan: CachePlan;
  readonly #context: AttemptContext;
  readonly #name: string;
  readonly #ttlMs: number;
  readonly #outputs: { pattern: string; target: Target }[];
  readonly #transcript = new Transcript();
  /** It is set once the step is about to run, and its result may be stored. */
  #before?: { inputs: InputFiles; outputs: Found[]; startedAt: number };

  constructor(plan: CachePlan, context: AttemptContext) {
    this.#plan = plan;
    this.#context = context;
    this.#name = context.claim.step.key;
    this.#ttlMs = plan.ttlMs ?? DEFAULT_CACHE_TTL_MS;
    this.#outputs = plan.outputs.flatMap((pattern) =>
      targetsOf(pattern, plan.dir).map((target) => ({ pattern, target })),
    );
  }

  /** The attempt's token is treated as a secret, since a script may print the address that holds it. */
  #fileSecrets(): FileSecret[] {
    const { cache, token } = this.#context;
    return [...cache.secrets(), { label: "token", check: "token", bytes: Buffer.from(token) }];
  }

  async #listOutputs(stop: Stop): Promise<{ lists: Found[]; matched: Set<string> }> {
    const lists: Found[] = [];
    const matched = new Set<string>();
    for (const { pattern, target } of this.#outputs) {
      const found = await select(target, "kept", stop);
      if (found.size > 0) matched.add(pattern);
      lists.push(new Map([...found].filter(([path]) => !this.#plan.copies.includes(join(target.base, path)))));
    }
    return { lists, matched };
  }

  async #restore(result: CachedResult, sinks: () => Sinks): Promise<CachedValues> {
    const { cache, host } = this.#context;
    const relocate = this.#plan.paths.relocatorFrom(result.paths);
    const values = restoredValues(result.values, cache.secrets(), relocate);
    const secrets = this.#fileSecrets();
    const { lists } = await this.#listOutputs(this.#plan.stop);
    const writes = [];
    for (const [index, { target }] of this.#outputs.entries()) {
      const stored = result.files[index] ?? { changes: [], untouched: [] };
      writes.push({
        base: target.base,
        changes: await planRestore(target, stored, lists[index] ?? new Map(), secrets),
      });
    }
    const getChunk = async (hash: string): Promise<Buffer> => {
      this.#plan.stop.throwIfAborted();
      return cache.getChunk(hash);
    };
    const options = { getChunk, secrets, relocate, startedAt: result.startedAt };
    options.getChunk = await checkRestorable([...writes.flatMap(({ changes }) => changes), ...result.streams], options);
    const printed = await readTranscript(result.streams, host.tempDir, options);
    // One output may be a link that another lies behind.
    for (const { base, changes } of writes.sort((a, b) => a.base.length - b.base.length))
      await restoreFiles(base, changes, options);
    const opened = sinks();
    for (const [stream, data] of printed) opened[stream](data);
    return values;
  }

  async #whyMissed(): Promise<string> {
    const { facts } = this.#plan;
    const latest = await this.#context.cache.latest();
    if (!latest) return "the cache has no result of it";
    return latest.key === facts.key ? "its cached result has expired" : facts.changesSince(latest.facts);
  }

  #whyBypassed(): string | undefined {
    const { run, step, attemptNumber } = this.#context.claim;
    if (run.noCache) return "the run was started without the cache";
    return step.batch > 0 && attemptNumber > 1 ? "it was asked to run anew" : undefined;
  }

  async #lookUp(sinks: () => Sinks): Promise<Reused | undefined> {
    const { facts, note, stop } = this.#plan;
    const { cache } = this.#context;
    const bypassed = this.#whyBypassed();
    if (bypassed) return void note("info", `${this.#name} runs, because ${bypassed}`);
    const hit = await cache.find(facts.key, this.#ttlMs);
    if (!hit) note("info", `${this.#name} runs, because ${await this.#whyMissed()}`);
    const values = await (hit && this.#restore(hit.result, sinks))?.catch((error: unknown) => {
      stop.throwIfAborted();
      note("warn", `${this.#name} runs, because its cached result cannot be used: ${messageOf(error)}`);
    });
    cache.count(values ? "hit" : "miss");
    if (!hit || !values) return undefined;
    note("info", `${this.#name} is not run, because the cache has its result from run ${hit.runId}`);
    return { ...values, runId: hit.runId };
  }

  /** Restores an earlier result and prints to `sinks` what that printed. Without one, the caller runs the step. */
  async reuse(sinks: () => Sinks): Promise<Reused | undefined> {
    const { facts, paths, dir, inputs: patterns, outputs, stop, note } = this.#plan;
    try {
      const inputs = await InputFiles.read(
        patterns.flatMap((pattern) => targetsOf(pattern, dir)),
        stop,
      );
      // A program that one kind of machine has built does not run on another.
      facts.add("the kind of machine", [process.platform, process.arch]);
      facts.add("cache.outputs", outputs.map(paths.withoutPaths));
      await facts.addInputs(inputs.digests, dir, paths);
      const reused = await this.#lookUp(sinks);
      if (!reused) this.#before = { inputs, outputs: (await this.#listOutputs(stop)).lists, startedAt: Date.now() };
      return reused;
    } catch (error) {
      stop.throwIfAborted();
      return void note("warn", `${this.#name} runs without its cache: ${messageOf(error)}`);
    }
  }

  /** The step must print through these. */
  recording(sinks: Sinks): Sinks {
    return this.#transcript.recording(sinks);
  }

  #checkOutputs(lists: Found[], matched: Set<string>): void {
    const { outputs, dir, paths } = this.#plan;
    const unmatched = outputs.find((pattern) => !matched.has(pattern));
    if (unmatched !== undefined)
      throw new NotStorable(`${unmatched} in cache.outputs matches nothing in ${dir}; correct it, or remove it`);
    const all = lists.flatMap((found) => [...found]);
    const [named] = all.find(([path]) => paths.ids.some((id) => path.includes(id))) ?? [];
    if (named)
      throw new NotStorable(`the name of ${named} holds the run's id; give it one that is the same in each run`);
    const { maxBytes, maxFiles } = this.#context.cache.limits;
    if (all.length > maxFiles)
      throw new NotStorable(`its outputs are more than ${maxFiles} files and folders (MILLRACE_MAX_WORKSPACE_FILES)`);
    if (all.reduce((bytes, [, stats]) => bytes + (stats.isFile() ? stats.size : 0), 0) > maxBytes)
      throw new NotStorable(`its outputs have more than ${maxBytes} bytes (MILLRACE_MAX_CACHE_BYTES)`);
  }

  async #store(values: CachedValues): Promise<void> {
    if (!this.#before) return;
    const { inputs, outputs: listsBefore, startedAt } = this.#before;
    const { facts, paths, copies } = this.#plan;
    // The step has ended, so its own timeout no longer counts.
    const { cache, host, stop } = this.#context;
    const { lists, matched } = await this.#listOutputs(stop);
    this.#checkOutputs(lists, matched);
    const outputs = this.#outputs.map(({ target }, index) => ({
      target,
      before: listsBefore[index] ?? new Map(),
      after: lists[index] ?? new Map(),
    }));
    const own = outputs.flatMap(({ target, before, after }) =>
      [...before.keys(), ...after.keys()].map((path) => join(target.base, path)),
    );
    const changed = await inputs.findChanged(new Set([...own, ...copies]), stop);
    if (changed)
      throw new NotStorable(
        `the input ${changed} changed while it ran; if the step writes it, list it in cache.outputs`,
      );
    const options = { putChunk: cache.putChunk, secrets: [...this.#fileSecrets(), ...paths.ids.map(runIdMark)] };
    const streams = await this.#transcript.store(host.tempDir, options);
    const files = [];
    for (const { target, before, after } of outputs) files.push(await storeOutput(target, before, after, options));
    const result = { files, streams, values: valuesToStore(values, cache.secrets()), paths: paths.paths, startedAt };
    cache.keep({ key: facts.key, facts: facts.stored, ttlMs: this.#ttlMs, result });
  }

  /** Stores the result of a step that has run and succeeded. */
  async keep(values: CachedValues): Promise<void> {
    await this.#store(values).catch((error: unknown) => {
      if (!this.#context.stop.aborted)
        this.#plan.note("warn", `The result of ${this.#name} is not cached, because ${messageOf(error)}`);
    });
  }
}
