import { spawn } from "node:child_process";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { appendFileSync, mkdirSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { freezeFile, toRunnable } from "@millrace/flows";
import { defaultLimits, Refusal } from "@millrace/model";
import { type Files, scratch, type TestScope } from "@millrace/testing/scratch";
import { createYamlRunner } from "../src/yaml/runner.ts";

async function launch(options) {
  const { argv, cwd, env, stop } = options;
  const child = spawn(argv[0], argv.slice(1), { cwd, env, detached: true, stdio: ["ignore", "pipe", "pipe"] });
  child.stdout.on("data", options.stdout);
  child.stderr.on("data", options.stderr);
  let timer: NodeJS.Timeout | undefined;
  const halt = () => {
    process.kill(-child.pid, options.stopSignal);
    timer = setTimeout(() => process.kill(-child.pid, "SIGKILL"), options.graceMs);
  };
  stop.addEventListener("abort", halt);
  const [code, signal] = await once(child, "close");
  clearTimeout(timer);
  stop.removeEventListener("abort", halt);
  return signal ? { kind: "signalled", signal } : { kind: "exited", code };
}

/**
 * Drives the runner through `flow.yaml`, one step after another, with real processes and records in memory.
 * Unless it `stays`, every attempt is made by a new runner that finds no log file, as if on another machine.
 */
export async function driveFlow(test: TestScope, files: Files, { env = {}, params = [], stays = false } = {}) {
  const folder = scratch(test, files);
  const limits = defaultLimits;
  const host = {
    installationId: "i",
    workerId: "w",
    flowsRoot: folder,
    tempDir: folder,
    limits,
    env: { PATH: process.env.PATH, ...env },
    logDir: join(folder, "logs"),
    locations: { pathOf: ({ id }, area) => join(folder, "runs", id, area), localPaths: async (text) => text },
  };
  const runs = new Map();
  const logs = new Map();
  const stop = new AbortController();
  const seen = { folder, stop, stepReads: [], attemptResults: new Map(), printed: new Map(), stored: [], notes: [] };
  let runner = createYamlRunner();

  function recordsFor(children) {
    return {
      source: async (id) => runs.get(id).source,
      async run(id) {
        if (!runs.has(id)) throw new Refusal("not_found", "RUN_NOT_FOUND", id);
        return structuredClone(runs.get(id).facts);
      },
      async steps(id, keys) {
        seen.stepReads.push(keys);
        return runs.get(id).results.filter(({ key }) => keys?.includes(key) ?? true);
      },
      children: async () =>
        children.map(({ facts, results }) => ({
          run: facts,
          outputs: results.flatMap((result) => result.outputs ?? []),
        })),
      restoreLog: async (id, stream, path) => writeFileSync(path, logs.get(id)[stream]),
      enqueue: async (request) => (await drive(request.flow, request.params)).facts.id,
      note: (_level, message) => seen.notes.push(message),
    };
  }

  async function attempt(claim, children = []) {
    if (!stays) {
      runner = createYamlRunner();
      rmSync(host.logDir, { recursive: true, force: true });
    }
    const texts = { stdout: "", stderr: "" };
    logs.set(claim.attemptId, texts);
    const openLogs = ({ paths, secrets }) => {
      const sink = (stream) => (data) => {
        const text = secrets.reduce((masked, secret) => masked.replaceAll(secret, "*******"), String(data));
        texts[stream] += text;
        mkdirSync(dirname(paths[stream]), { recursive: true });
        appendFileSync(paths[stream], text);
      };
      return { stdout: sink("stdout"), stderr: sink("stderr") };
    };
    const context = {
      claim,
      host,
      records: recordsFor(children),
      files: {
        open: async (run, area) => mkdirSync(host.locations.pathOf(run, area), { recursive: true }),
        openMentioned: async () => {},
        useSecrets: () => {},
      },
      stop: stop.signal,
      kill: new AbortController().signal,
      launch,
      openLogs,
    };
    const result = await runner.attempt(context);
    seen.stored.push(JSON.stringify([result, texts], (key, value) => (key === "source" ? undefined : value)));
    seen.attemptResults.set(claim.step.key, result);
    seen.printed.set(claim.step.key, texts.stdout + texts.stderr);
    return result;
  }

  async function runStep(run, key, role) {
    const step = {
      key,
      name: key,
      role,
      spec: { kind: "source", hash: run.facts.sourceHash },
      retries: 0,
      passes: 0,
      outputs: null,
      collecting: false,
    };
    const claim = {
      attemptId: randomUUID(),
      attemptNumber: 1,
      startedAt: Date.now(),
      run: structuredClone(run.facts),
      step,
    };
    let result = await attempt(claim);
    if (result.kind === "children") {
      const children = [];
      for (const { flow, params, inherited } of result.children) {
        children.push(await drive(flow, params, { runId: run.facts.id, stepKey: key, inherited }));
      }
      result = await attempt({ ...claim, step: { ...step, collecting: true } }, children);
    }
    run.facts.prepared = result.prepared ?? run.facts.prepared;
    run.results.push({
      ...result,
      key,
      role,
      endedAt: run.results.length,
      lastAttempt: { id: claim.attemptId, number: 1 },
    });
    if (result.status === "failed" && !result.tolerated) run.facts.status = "failed";
  }

  async function drive({ source, part = null, flowName, plan }, params, parent = null) {
    const id = randomUUID();
    const nonce = parent ? runs.get(parent.runId).facts.nonce : randomUUID();
    const facts = {
      id,
      chosenId: null,
      flowName,
      sourceHash: id,
      part,
      params,
      prepared: null,
      parent,
      nonce,
      round: 1,
    };
    const run = {
      source,
      results: [],
      facts: { ...facts, status: "succeeded", outcome: null, trigger: "cli", scheduledAt: null, startedAt: 0 },
    };
    runs.set(id, run);
    for (const { key, role = "step" } of [...plan.rules.opening, ...plan.steps]) {
      if (run.facts.status !== "failed") await runStep(run, key, role);
    }
    return run;
  }

  const { definition, source, problems } = await freezeFile(join(folder, "flow.yaml"), undefined, { limits });
  if (!source) throw new Error(problems.map(({ message }) => message).join("\n"));
  return { ...seen, ended: drive(toRunnable("flow", definition, source), { list: params }) };
}

export async function runFlow(...args: Parameters<typeof driveFlow>) {
  const driven = await driveFlow(...args);
  await driven.ended;
  return driven;
}
