import { homedir } from "node:os";
import { escapeGlob } from "@millrace/files/cache";
import { isGlob } from "@millrace/files/globs";
import { type AttemptResult, messageOf, type StepCache, UserError } from "@millrace/model";
import { CachedTry, type CachePlan, type Reused } from "../cache/cached-try.ts";
import { backticksIn, fillWords } from "../values/commands.ts";
import { type Evaluator, evaluateText } from "../values/evaluate.ts";
import { referenceAt } from "../values/references.ts";
import { textOf } from "../values/scope.ts";
import { splitWords } from "../values/words.ts";
import { runAction } from "./actions.ts";
import { factsOf, runPathsOf, textsIn, variablesIfNamed } from "./cache-key.ts";
import type { ChildrenResult } from "./children.ts";
import { containerOwner } from "./executors.ts";
import { isDirect } from "./processes.ts";
import { type ActionResult, type ResolvedStep, SUCCESS } from "./resolved-step.ts";

/** Fills in a pattern's references, each passed through `quote`. */
async function filled(pattern: string, evaluator: Evaluator, quote: (text: string) => string): Promise<string> {
  const home = textOf(evaluator.scope.get("HOME")?.value ?? []) || homedir();
  let [text, done] = /^~(\/|$)/.test(pattern) ? [escapeGlob(home), 1] : ["", 0];
  for (const { index } of pattern.matchAll(/(?<!\\)\$/g)) {
    const end = index < done ? undefined : referenceAt(pattern, index, evaluator)?.end;
    if (end === undefined) continue;
    const reference = pattern.slice(index, end);
    const value = await evaluateText(reference, evaluator, { runs: "nothing" });
    // `$OUT/**` would otherwise be the whole disk.
    if (value === "" || value === reference)
      throw new UserError(`${reference} in the pattern ${pattern} is empty or not set`);
    text += pattern.slice(done, index) + quote(value);
    done = end;
  }
  return text + pattern.slice(done);
}

/** A value may be a path with brackets in it, or a glob. An input that was missed would give stale hits, so both count. */
async function inputPatterns(pattern: string, { step, evaluator }: ResolvedStep): Promise<string[]> {
  const literal = await filled(pattern, evaluator, escapeGlob);
  const glob = await filled(pattern, evaluator, (text) => text);
  const isDeclared = step.build !== undefined && pattern.startsWith("${inputs.");
  return glob === literal || isDeclared || !isGlob(glob) ? [literal] : [literal, glob];
}

async function patternsOf(cache: StepCache, resolved: ResolvedStep): Promise<Pick<CachePlan, "inputs" | "outputs">> {
  return {
    inputs: (await Promise.all(cache.inputs.map((pattern) => inputPatterns(pattern, resolved)))).flat(),
    outputs: await Promise.all(cache.outputs.map((pattern) => filled(pattern, resolved.evaluator, escapeGlob))),
  };
}

/** Whether the engine would run backticks later than at the start, when it is too late for them to count in the key. */
function hasLateBackticks({ step, setup }: ResolvedStep): boolean {
  const { action } = step;
  const { flow } = containerOwner(setup);
  const late = [
    step.shell ?? flow.shell,
    step.outputs,
    action.kind === "commands" && action.commands.slice(1),
    action.kind === "script" && action.interpreter,
    action.kind === "publish" && action.values,
    action.kind === "executor" && [action, flow.container],
  ];
  return flow.syntax.backticks && textsIn(late).some((text) => backticksIn(text).length > 0);
}

/** Runs the command's backticks now. The evaluator that it returns gives each result once, in place of running it. */
async function runBackticks({ step, setup, evaluator }: ResolvedStep): Promise<[results: string[], Evaluator]> {
  const waiting: { command: string; output: string }[] = [];
  const recording: Evaluator = {
    ...evaluator,
    async substitute(command, inner): Promise<string> {
      const output = await evaluator.substitute(command, inner);
      waiting.push({ command, output });
      return output;
    },
  };
  const { action } = step;
  const [first = ""] = action.kind === "commands" && evaluator.syntax.backticks ? action.commands : [];
  if (action.kind === "program") await fillWords(action.words, recording);
  else if (isDirect(step.shell ?? setup.flow.shell)) await fillWords(splitWords(first), recording);
  else for (const { command } of backticksIn(first)) await recording.substitute(command, evaluator);

  const substitute: Evaluator["substitute"] = async (command, inner) =>
    (waiting[0]?.command === command ? waiting.shift()?.output : undefined) ?? evaluator.substitute(command, inner);
  return [waiting.map(({ output }) => output), { ...evaluator, substitute }];
}

/** Runs the action of a YAML step, unless the cache has its result. */
export class CachedStep {
  /** It is set if the action did not run. */
  reused: Reused | undefined;
  readonly #cache: StepCache;
  readonly #resolved: ResolvedStep;
  #try?: CachedTry;

  constructor(cache: StepCache, resolved: ResolvedStep) {
    this.#cache = cache;
    this.#resolved = resolved;
  }

  /** `outputFile` is where the step writes its declared outputs. */
  async run(outputFile: string | undefined): Promise<ActionResult | ChildrenResult> {
    const [cache, resolved] = [this.#cache, this.#resolved];
    const { context, setup, step, dir, build, copies, logs, stopper, sinks } = resolved;
    const runUncached = (why: string): Promise<ActionResult | ChildrenResult> => {
      logs.note("warn", `${step.name} runs without its cache: ${why}`);
      return runAction(resolved);
    };
    if (hasLateBackticks(resolved))
      return runUncached(
        "only the backticks of a first command can run ahead of it; move the others to the step's env",
      );
    const patterns = await patternsOf(cache, resolved).catch(messageOf);
    if (typeof patterns === "string") return runUncached(patterns);
    const paths = await runPathsOf(resolved, outputFile);
    const facts = await factsOf(cache, paths, resolved);
    const [results, evaluator] = await runBackticks(resolved);
    for (const result of results) facts.add("the result of its backticks", paths.neutral(result));
    const plan: CachePlan = {
      facts,
      paths,
      flowPath: setup.flow.path,
      ...variablesIfNamed(resolved),
      dir,
      ...patterns,
      buildOutput: build?.outputPath,
      copies: textsIn(copies),
      ttlMs: cache.ttlMs,
      stop: stopper.stop,
      note: logs.note.bind(logs),
    };
    const cachedTry = new CachedTry(plan, context);
    this.#try = cachedTry;
    this.reused = await cachedTry.reuse(sinks);
    return this.reused ? SUCCESS : runAction({ ...resolved, evaluator, sinks: () => cachedTry.recording(sinks()) });
  }

  /** Takes the result of an action that did not fail, and stores it or says where it came from. */
  async conclude(result: AttemptResult): Promise<AttemptResult> {
    if (result.kind !== "end" || result.status !== "succeeded") return result;
    if (this.reused) return { ...result, cachedFrom: this.reused.runId };
    await this.#try?.keep({ outputs: result.outputs });
    return result;
  }
}
