import { spawn } from "node:child_process";
import { once } from "node:events";
import { chmodSync, closeSync, existsSync, mkdirSync, openSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { cleanEnv, type Env, MILLRACE } from "@millrace/testing/millrace";
import { type Files, scratch, type TestScope } from "@millrace/testing/scratch";
import type { YamlCase } from "@millrace/testing/yaml-cases";
import { expect } from "vitest";

const EXPECTATION = /^(run|exit|absent|says|never-says|want\/.*|match\/.*)$/;

const lines = (text = "") => text.split("\n").filter(Boolean);

export interface CaseResult {
  work: string;
  /** Null if the case did not end within its time. */
  code: number | null;
  said: string;
}

/** The files that a case starts with, below `home/` and `work/`. */
export function inputsOf({ sections }: YamlCase): Files {
  const inputs = Object.entries(sections)
    .filter(([name]) => !EXPECTATION.test(name))
    .map(([name, text]) => [name.startsWith("home/") ? name : `work/${name}`, text]);
  return Object.fromEntries(inputs);
}

/** Makes the folders that a case runs in, and the environment that names them. */
export function makePlace(test: TestScope, files: Files, engine = MILLRACE) {
  const root = scratch(test, { ...files, "bin/engine": `#!/bin/sh\nexec '${engine}' "$@"\n` });
  chmodSync(root, 0o755);
  const [work, home] = [join(root, "work"), join(root, "home")];
  for (const folder of [work, home]) mkdirSync(folder, { recursive: true });
  const env = {
    PATH: `${root}/bin:${process.env.PATH}`,
    SHELL: "/bin/bash",
    WORK: work,
    DAGU_HOME: home,
    MILLRACE_HOME: home,
    SAMPLES: join(import.meta.dirname, "samples"),
  };
  return { root, work, env };
}

/** Lays out a case's files and runs its script. */
export async function runCase(test: TestScope, each: YamlCase, engine = MILLRACE, env: Env = {}): Promise<CaseResult> {
  const place = makePlace(test, inputsOf(each), engine);
  const log = join(place.root, "output");
  const output = openSync(log, "a");
  const script = spawn("bash", ["-c", each.sections.run ?? "engine start flow.yaml"], {
    cwd: place.work,
    detached: true,
    stdio: ["ignore", output, output],
    env: { ...cleanEnv(), ...place.env, ...env },
  });
  closeSync(output);
  const limit = setTimeout(() => script.pid && process.kill(-script.pid, "SIGKILL"), each.seconds * 1000);
  const [code] = await once(script, "exit");
  clearTimeout(limit);
  return { work: place.work, code, said: readFileSync(log, "utf8") };
}

export function checkCase({ sections, seconds }: YamlCase, { work, code, said }: CaseResult) {
  const context = `it said:\n${said.slice(-3000)}\n`;
  const exit = (sections.exit ?? "0").trim();
  expect(code, `no end within ${seconds} s; ${context}`).not.toBeNull();
  if (exit === "nonzero") expect(code, context).not.toBe(0);
  else expect(code, context).toBe(Number(exit));

  for (const [section, text] of Object.entries(sections)) {
    const [, kind, file = ""] = /^(want|match)\/(.+)$/.exec(section) ?? [];
    if (!kind) continue;
    expect(existsSync(join(work, file)), `${file} exists; ${context}`).toBe(true);
    const content = readFileSync(join(work, file), "utf8");
    if (kind === "want") expect(content, `${file}; ${context}`).toBe(text);
    else for (const line of lines(text)) expect(content, `${file}; ${context}`).toMatch(new RegExp(line, "m"));
  }
  expect(lines(sections.absent).filter((file) => existsSync(join(work, file)))).toEqual([]);
  for (const line of lines(sections.says)) expect(said).toMatch(new RegExp(line, "im"));
  for (const line of lines(sections["never-says"])) expect(said).not.toMatch(new RegExp(line, "im"));
}
