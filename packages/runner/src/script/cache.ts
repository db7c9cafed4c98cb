import { readFile } from "node:fs/promises";
import type { StepCache } from "@millrace/model";
import { type AttemptContext, timestamp } from "../attempt-context.ts";
import { CachedTry, type CachePlan } from "../cache/cached-try.ts";
import { Facts } from "../cache/facts.ts";
import { RunPaths } from "../cache/run-paths.ts";

export interface PostedScript {
  cache: StepCache;
  env: Record<string, string>;
  flowDir: string;
  /** The path of its `step.sh`. */
  path: string;
}

/** Returns undefined if the script cannot be read, which running it will report. */
export async function cachedScript(
  { cache, env, flowDir, path }: PostedScript,
  context: AttemptContext,
): Promise<CachedTry | undefined> {
  const { claim, host, records, stop } = context;
  const { run, step } = claim;
  const script = await readFile(path, "latin1").catch(() => undefined);
  if (script === undefined) return undefined;
  const dir = host.locations.pathOf(run, "work");
  const artifacts = host.locations.pathOf(run, "artifacts");
  const paths = await RunPaths.of(Object.entries({ workspace: dir, artifacts, flow: flowDir }), [run.id]);
  // The stage may have been posted on a worker with another home.
  const local = (texts: string[]): Promise<string[]> =>
    Promise.all(texts.map((text) => host.locations.localPaths(text)));

  const facts = new Facts(context.cache);
  facts.add("step.sh", [step.name, script]);
  facts.add("cache.key", (await local(cache.key)).map(paths.withoutPaths));
  for (const [name, text] of Object.entries(env))
    facts.add(`the variable ${name}`, paths.neutral(await host.locations.localPaths(text)));
  const ifNamed = new Map([
    ["MILLRACE_SCHEDULED_AT", timestamp(run.scheduledAt) ?? ""],
    ["MAXQ_STAGE", step.stageName ?? ""],
  ]);

  const plan: CachePlan = {
    facts,
    paths,
    flowPath: flowDir,
    ifNamed,
    texts: [script, ...Object.values(env)],
    dir,
    inputs: await local(cache.inputs),
    outputs: cache.outputs,
    copies: [],
    ttlMs: cache.ttlMs,
    stop,
    note: records.note,
  };
  return new CachedTry(plan, context);
}
