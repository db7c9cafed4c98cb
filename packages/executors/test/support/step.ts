import { execFile } from "node:child_process";
import { randomUUID } from "node:crypto";
import { promisify } from "node:util";
import { defaultLimits, messageOf } from "@millrace/model";
import type { Context, Filler, Spec } from "../../src/executor.ts";
import { loadExecutor } from "../../src/executor.ts";

export type Setting = Partial<Context> & { values?: Record<string, string> };

/** Takes every `${NAME}` in `values` for a value that arrived at run time. */
function filler(values: Record<string, string>): Filler {
  const fill = (written: string, escapeValue = (value: string) => value) =>
    written.replace(/\$\{(\w+)\}/g, (whole, name) => (name in values ? escapeValue(values[name]) : whole));
  return {
    text: async (written, escapeValue) => fill(written, escapeValue),
    json: async (written) =>
      JSON.parse(JSON.stringify(written), (_, item) => (typeof item === "string" ? fill(item) : item)),
    words: async (command) => [...command.matchAll(/'([^']*)'|\S+/g)].map(([word, quoted]) => fill(quoted ?? word)),
    shellSource: async (command) => fill(command, (value) => `'${value.replaceAll("'", "'\\''")}'`),
  };
}

export function testContext(folder: string, { values = {}, ...overrides }: Setting = {}) {
  const warnings: string[] = [];
  const seen = { stdout: "", stderr: "", warnings };
  const [stop, kill] = [new AbortController(), new AbortController()];
  const context: Context = {
    fill: filler(values),
    stdout: (data) => (seen.stdout += Buffer.from(data)),
    stderr: (data) => (seen.stderr += Buffer.from(data)),
    warn: (message) => seen.warnings.push(message),
    workingDir: folder,
    stepDir: folder,
    stepEnv: {},
    hostEnv: { HOME: folder },
    stop: stop.signal,
    stopSignal: "SIGTERM",
    kill: kill.signal,
    limits: defaultLimits,
    owner: { installationId: randomUUID(), workerId: "first", runId: randomUUID() },
    report: async () => ({ id: "r-1", name: "nightly", status: "failed", params: "", startedAt: 0, steps: [] }),
    ...overrides,
  };
  return { context, seen, stop: () => stop.abort(), kill: () => kill.abort() };
}

export function startStep(name: string, spec: Partial<Spec>, folder: string, setting: Setting = {}) {
  const { context, ...step } = testContext(folder, setting);
  const ended = loadExecutor(name)
    .then((execute) => execute({ commands: [], config: {}, ...spec }, context))
    .catch((error) => ({ exitCode: 1, message: messageOf(error) }))
    .then((outcome) => ({ ...outcome, ...step.seen }));
  return { ...step, ended };
}

export function runStep(name: string, spec: Partial<Spec>, folder: string, setting: Setting = {}) {
  return startStep(name, spec, folder, setting).ended;
}

export async function shell(folder: string, script: string): Promise<string> {
  const env = { ...process.env, LC_ALL: "C.UTF-8", TZ: "UTC" };
  return (await promisify(execFile)("bash", ["-euo", "pipefail", "-c", script], { cwd: folder, env })).stdout.trim();
}

/** Writes `key.pem` and a self-signed `cert.pem` for 127.0.0.1. */
export function makeCertificate(folder: string): Promise<string> {
  const key = "-newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -keyout key.pem";
  return shell(folder, `openssl req -x509 ${key} -out cert.pem -subj /CN=test -addext subjectAltName=IP:127.0.0.1`);
}
