#!/usr/bin/env node
// Runs workflow cases against an engine's command line. README.md describes the case format.
import { spawn } from "node:child_process";
import * as fs from "node:fs";
import { tmpdir } from "node:os";
import { basename, dirname, join, relative, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { parseArgs } from "node:util";

const here = dirname(fileURLToPath(import.meta.url));
const { values: options, positionals: filters } = parseArgs({
  allowPositionals: true,
  options: {
    engine: { type: "string" },
    cases: { type: "string", default: join(here, "cases") },
    basis: { type: "string" },
    jobs: { type: "string", default: "2" },
    keep: { type: "boolean", default: false },
  },
});
if (!options.engine) {
  console.error("usage: run.mjs --engine PATH [--cases DIR] [--basis observed] [--jobs N] [--keep] [filter...]");
  process.exit(2);
}

function readCase(path) {
  const [header, ...parts] = fs.readFileSync(path, "utf8").split(/^-- (.+) --\n/m);
  const sections = new Map();
  for (let i = 0; i < parts.length; i += 2) sections.set(parts[i], parts[i + 1]);
  const field = (key) => header.match(new RegExp(`^${key}: (.+)$`, "m"))?.[1];
  const name = relative(options.cases, path).replace(/\.txt$/, "");
  return { name, sections, basis: field("basis"), seconds: Number(field("seconds") ?? 40) };
}

const isInput = (section) => !/^(run|exit|absent|says|never-says|want\/.*|match\/.*)$/.test(section);
const lines = (text = "") => text.split("\n").filter(Boolean);

function prepare({ sections }) {
  const root = fs.realpathSync(fs.mkdtempSync(join(tmpdir(), "case-")));
  fs.chmodSync(root, 0o755);
  const [work, home, bin] = ["work", "home", "bin"].map((name) => join(root, name));
  for (const folder of [work, home, bin]) fs.mkdirSync(folder);
  fs.writeFileSync(join(bin, "engine"), `#!/bin/sh\nexec '${resolve(options.engine)}' "$@"\n`, { mode: 0o755 });
  for (const [name, text] of sections) {
    if (!isInput(name)) continue;
    const path = name.startsWith("home/") ? join(root, name) : join(work, name);
    fs.mkdirSync(dirname(path), { recursive: true });
    fs.writeFileSync(path, text, { mode: text.startsWith("#!") ? 0o755 : 0o644 });
  }
  const env = { ...process.env, PATH: `${bin}:${process.env.PATH}`, SHELL: "/bin/bash", WORK: work };
  Object.assign(env, { DAGU_HOME: home, MILLRACE_HOME: home, SAMPLES: join(here, "samples") });
  return { root, work, env };
}

function execute({ sections, seconds }, { root, work, env }) {
  const log = join(root, "output");
  const fd = fs.openSync(log, "a");
  const script = sections.get("run") ?? "engine start flow.yaml";
  const child = spawn("bash", ["-c", script], { cwd: work, env, detached: true, stdio: ["ignore", fd, fd] });
  const timer = setTimeout(() => process.kill(-child.pid, "SIGKILL"), seconds * 1000);
  return new Promise((done) =>
    child.on("exit", (code) => {
      clearTimeout(timer);
      fs.closeSync(fd);
      done({ code, output: fs.readFileSync(log, "utf8") });
    }),
  );
}

function* faults({ sections, seconds }, work, { code, output }) {
  const wanted = (sections.get("exit") ?? "0").trim();
  if (code === null) yield `no end within ${seconds} s`;
  else if (wanted === "nonzero" ? code === 0 : String(code) !== wanted) yield `exit ${code}, wanted ${wanted}`;
  for (const [section, text] of sections) {
    const [, kind, file] = section.match(/^(want|match)\/(.+)$/) ?? [];
    if (!kind) continue;
    if (!fs.existsSync(join(work, file))) {
      yield `${file} was not written`;
      continue;
    }
    const got = fs.readFileSync(join(work, file), "utf8");
    const holds = kind === "want" ? got === text : lines(text).every((line) => new RegExp(line, "m").test(got));
    if (!holds) yield `${file} holds ${JSON.stringify(got.slice(0, 300))}, wanted ${JSON.stringify(text)}`;
  }
  for (const file of lines(sections.get("absent"))) if (fs.existsSync(join(work, file))) yield `${file} exists`;
  for (const line of lines(sections.get("says")))
    if (!new RegExp(line, "im").test(output)) yield `never said /${line}/`;
  for (const line of lines(sections.get("never-says"))) if (new RegExp(line, "im").test(output)) yield `said /${line}/`;
}

const queue = fs
  .readdirSync(options.cases, { recursive: true })
  .filter((file) => basename(file).endsWith(".txt"))
  .sort()
  .map((file) => readCase(join(options.cases, file)))
  .filter(({ name }) => filters.length === 0 || filters.some((filter) => name.includes(filter)))
  .filter(({ basis }) => !options.basis || basis === options.basis);

let passed = 0;
let failed = 0;
async function drain() {
  for (let next = queue.shift(); next; next = queue.shift()) {
    const place = prepare(next);
    const found = [...faults(next, place.work, await execute(next, place))];
    if (found.length === 0) passed += 1;
    else {
      failed += 1;
      console.log(`FAIL ${next.name} (${next.basis}): ${found.join("; ")}${options.keep ? ` [${place.root}]` : ""}`);
    }
    if (!options.keep) fs.rmSync(place.root, { recursive: true, force: true, maxRetries: 5 });
  }
}
await Promise.all(Array.from({ length: Number(options.jobs) }, drain));
console.log(`${passed} passed, ${failed} failed`);
process.exit(failed > 0 || passed === 0 ? 1 : 0);
