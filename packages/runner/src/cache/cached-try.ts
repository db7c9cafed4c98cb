import { relative } from "node:path";
import type { Sink } from "@millrace/executors";
import { type FileSecret, NotStorable } from "@millrace/files";
import {
  type CachedResult,
  type CachedValues,
  checkRestorable,
  InputFiles,
  namedIn,
  OutputFiles,
  type OutputRules,
  readTranscript,
  restoreFiles,
  runIdMark,
  type Stop,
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
  /** The flow's file, or the folder of a script flow. */
  flowPath: string;
  /** The values of the variables that count only if `texts` or an input file names them. */
  ifNamed: Map<string, string>;
  texts: string[];
  /** The globs start here, and have their references filled in. */
  dir: string;
  inputs: string[];
  outputs: string[];
  /** The declared output of a build step, which is replaced as a whole whatever it holds. */
  buildOutput?: string;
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
  readonly #transcript = new Transcript();
  /** It is set once the step is about to run, and its result may be stored. */
  #before?: { inputs: InputFiles; outputs: OutputFiles; startedAt: number };

  constructor(plan: CachePlan, context: AttemptContext) {
    this.#plan = plan;
    this.#context = context;
    this.#name = context.claim.step.key;
    this.#ttlMs = plan.ttlMs ?? DEFAULT_CACHE_TTL_MS;
  }

  /** The attempt's token is treated as a secret, since a script may print the address that holds it. */
  #fileSecrets(): FileSecret[] {
    const { cache, token } = this.#context;
    return [...cache.secrets(), { label: "token", check: "token", bytes: Buffer.from(token) }];
  }

  #outputRules(): OutputRules {
    const { dir, outputs, copies } = this.#plan;
    return { dir, patterns: outputs, ignored: copies, secrets: this.#fileSecrets() };
  }

  async #restore(result: CachedResult, sinks: () => Sinks): Promise<CachedValues> {
    const { cache, host, claim } = this.#context;
    const { paths, buildOutput, stop } = this.#plan;
    const relocate = paths.relocatorFrom(result.paths);
    const values = restoredValues(result.values, cache.secrets(), relocate);
    const secrets = this.#fileSecrets();
    const present = await OutputFiles.read(this.#outputRules(), stop);
    const writes = await present.planRestore(result.files, {
      replaced: buildOutput,
      runStartedAt: claim.run.startedAt ?? claim.startedAt,
      recent: () => cache.recentOutputs(),
    });
    const getChunk = async (hash: string): Promise<Buffer> => {
      stop.throwIfAborted();
      return cache.getChunk(hash);
    };
    const relocatesAll = paths.hasFlowMovedSince(result.paths);
    const options = { getChunk, secrets, relocate, relocatesAll, startedAt: result.startedAt };
    options.getChunk = await checkRestorable([...writes.flatMap(({ changes }) => changes), ...result.streams], options);
    const printed = await readTranscript(result.streams, host.tempDir, options);
    // Fetching the chunks may have taken long.
    await present.checkUnchanged(stop);
    for (const { base, changes } of writes) await restoreFiles(base, changes, options);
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
    if (run.noCache && run.parent) return "its parent was started without the cache, or was asked to run it anew";
    if (run.noCache) return "the run was started without the cache";
    return step.batch > 0 && attemptNumber > 1 ? "it was asked to run anew" : undefined;
  }

  async #lookUp(sinks: () => Sinks): Promise<Reused | undefined> {
    const { facts, note, stop } = this.#plan;
    const { cache } = this.#context;
    const bypassed = this.#whyBypassed();
    if (bypassed) {
      note("info", `${this.#name} runs, because ${bypassed}`);
      return undefined;
    }
    const hit = await cache.find(facts.key, this.#ttlMs);
    if (!hit) {
      cache.count("miss");
      note("info", `${this.#name} runs, because ${await this.#whyMissed()}`);
      return undefined;
    }
    try {
      const values = await this.#restore(hit.result, sinks);
      cache.count("hit");
      note("info", `${this.#name} is not run, because the cache has its result from run ${hit.runId}`);
      return { ...values, runId: hit.runId };
    } catch (error) {
      stop.throwIfAborted();
      cache.count("miss");
      note("warn", `${this.#name} runs, because its cached result cannot be used: ${messageOf(error)}`);
      return undefined;
    }
  }

  /** Adds the facts that both kinds of flow have. */
  async #completeFacts(inputs: InputFiles): Promise<void> {
    const { facts, paths, flowPath, ifNamed, texts, dir, outputs } = this.#plan;
    const { host, claim } = this.#context;
    // Entries are kept by the flow's name, which two files may share.
    const inRoot = relative(host.flowsRoot, flowPath);
    facts.add("the flow's file", [inRoot.startsWith("../") ? flowPath : inRoot, claim.run.part]);
    // A program that one kind of machine has built does not run on another.
    facts.add("the kind of machine", [process.platform, process.arch]);
    facts.add("cache.outputs", outputs.map(paths.withoutPaths));
    const named = new Set([...namedIn(texts.join("\n"), [...ifNamed.keys()]), ...inputs.named]);
    for (const [name, text] of ifNamed) if (named.has(name)) facts.add(`the variable ${name}`, paths.neutral(text));
    await facts.addInputs(inputs.digests, dir, paths);
  }

  /** Restores an earlier result and prints to `sinks` what that printed. Without one, the caller runs the step. */
  async reuse(sinks: () => Sinks): Promise<Reused | undefined> {
    const { ifNamed, dir, inputs: patterns, stop, note } = this.#plan;
    try {
      const targets = patterns.flatMap((pattern) => targetsOf(pattern, dir));
      const inputs = await InputFiles.read(targets, stop, [...ifNamed.keys()]);
      await this.#completeFacts(inputs);
      const reused = await this.#lookUp(sinks);
      if (reused) return reused;
      this.#before = { inputs, outputs: await OutputFiles.read(this.#outputRules(), stop), startedAt: Date.now() };
    } catch (error) {
      stop.throwIfAborted();
      note("warn", `${this.#name} runs without its cache: ${messageOf(error)}`);
    }
    return undefined;
  }

  /** The step must print through these. */
  recording(sinks: Sinks): Sinks {
    return this.#transcript.recording(sinks);
  }

  #checkOutputs({ all, unmatchedPattern: unmatched }: OutputFiles): void {
    const { dir, paths } = this.#plan;
    if (unmatched !== undefined)
      throw new NotStorable(`${unmatched} in cache.outputs matches nothing in ${dir}; correct it, or remove it`);
    const named = all.find(({ path }) => paths.ids.some((id) => path.includes(id)))?.path;
    if (named)
      throw new NotStorable(`the name of ${named} holds the run's id; give it one that is the same in each run`);
    const { maxBytes, maxFiles } = this.#context.cache.limits;
    if (all.length > maxFiles)
      throw new NotStorable(`its outputs are more than ${maxFiles} files and folders (MILLRACE_MAX_WORKSPACE_FILES)`);
    if (all.reduce((bytes, { stat }) => bytes + (stat.isFile() ? stat.size : 0), 0) > maxBytes)
      throw new NotStorable(`its outputs have more than ${maxBytes} bytes (MILLRACE_MAX_CACHE_BYTES)`);
  }

  async #store(values: CachedValues): Promise<void> {
    if (!this.#before) return;
    const { inputs, outputs: before, startedAt } = this.#before;
    const { facts, paths, copies } = this.#plan;
    // The step has ended, so its own timeout no longer counts.
    const { cache, host, stop } = this.#context;
    const after = await OutputFiles.list(this.#outputRules(), stop);
    this.#checkOutputs(after);
    const own = [...before.byAbsolutePath.keys(), ...after.byAbsolutePath.keys()];
    const changed = await inputs.findChanged(new Set([...own, ...copies]), stop);
    if (changed)
      throw new NotStorable(
        `the input ${changed} changed while it ran; if the step writes it, list it in cache.outputs`,
      );
    const options = { putChunk: cache.putChunk, secrets: [...this.#fileSecrets(), ...paths.ids.map(runIdMark)] };
    const streams = await this.#transcript.store(host.tempDir, options);
    const files = await after.store(before, options);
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
