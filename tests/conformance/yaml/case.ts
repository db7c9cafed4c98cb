import { spawn } from "node:child_process";
import { once } from "node:events";
import { chmodSync, closeSync, existsSync, mkdirSync, openSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { cleanEnv, type Env, MILLRACE } from "@millrace/testing/millrace";
import { scratch, type TestScope } from "@millrace/testing/scratch";
import type { YamlCase } from "@millrace/testing/yaml-cases";
import { expect } from "vitest";

const EXPECTATION = /^(run|exit|absent|says|never-says|want\/.*|match\/.*)$/;

const lines = (text = "") => text.split("\n").filter(Boolean);

/** Lays out a case's files and runs its script. */
export async function runCase(test: TestScope, { sections, seconds }: YamlCase, engine = MILLRACE, env: Env = {}) {
  const inputs = Object.entries(sections)
    .filter(([name]) => !EXPECTATION.test(name))
    .map(([name, text]) => [name.startsWith("home/") ? name : `work/${name}`, text]);
  const root = scratch(test, { ...Object.fromEntries(inputs), "bin/engine": `#!/bin/sh\nexec '${engine}' "$@"\n` });
  chmodSync(root, 0o755);
  const [work, home, log] = [join(root, "work"), join(root, "home"), join(root, "output")];
  for (const folder of [work, home]) mkdirSync(folder, { recursive: true });

  const output = openSync(log, "a");
  const script = spawn("bash", ["-c", sections.run ?? "engine start flow.yaml"], {
    cwd: work,
    detached: true,
    stdio: ["ignore", output, output],
    env: {
      ...cleanEnv(),
      ...{ PATH: `${root}/bin:${process.env.PATH}`, SHELL: "/bin/bash", WORK: work },
      ...{ DAGU_HOME: home, MILLRACE_HOME: home, SAMPLES: join(import.meta.dirname, "samples") },
      ...env,
    },
  });
  closeSync(output);
  const limit = setTimeout(() => script.pid && process.kill(-script.pid, "SIGKILL"), seconds * 1000);
  const [code] = await once(script, "exit");
  clearTimeout(limit);
  return { work, code, said: readFileSync(log, "utf8") };
}

export function checkCase({ sections, seconds }: YamlCase, { work, code, said }: Awaited<ReturnType<typeof runCase>>) {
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
