#!/usr/bin/env node
import { createHash } from "node:crypto";
import { readdirSync, readFileSync, renameSync, rmSync, statSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { Script } from "node:vm";
import { privateFolder, userId } from "@millrace/embedded/layout";

// Runs the bundle with the bytecode that the same command left last time, since compiling is most of a start.
// Node 22 can do this by itself, and Node 20 cannot.

const KEEP_MS = 7 * 24 * 3600 * 1000;
const bundle = join(import.meta.dirname, "program.js");

/** The cache only saves time, so nothing that goes wrong with it matters. */
function ifPossible<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch {
    return undefined;
  }
}

function cachePath(): string {
  const { ctimeMs, size } = statSync(bundle);
  const key = [
    bundle,
    ctimeMs,
    size,
    process.version,
    process.arch,
    process.execArgv,
    process.env.NODE_OPTIONS,
    process.argv[2],
  ];
  const folder = privateFolder(join(tmpdir(), `millrace-${userId()}-bytecode`));
  return join(folder, createHash("sha1").update(JSON.stringify(key)).digest("hex"));
}

function store(path: string, script: Script): void {
  for (const old of readdirSync(dirname(path)).map((name) => join(dirname(path), name)))
    if (statSync(old).mtimeMs < Date.now() - KEEP_MS) rmSync(old);
  // V8 does not check the data, so it must be whole even after a loss of power.
  writeFileSync(`${path}.${process.pid}`, script.createCachedData(), { flush: true });
  renameSync(`${path}.${process.pid}`, path);
}

const path = ifPossible(cachePath);
const cachedData = path === undefined ? undefined : ifPossible(() => readFileSync(path));
const script = new Script(readFileSync(bundle, "latin1"), { filename: bundle, cachedData });
// The cache is written at exit, since functions are compiled when they are first called.
if (path && script.cachedDataRejected !== false)
  process.on("exit", (code) => code === 0 && ifPossible(() => store(path, script)));
script.runInThisContext()(createRequire(bundle), import.meta.url, import.meta.dirname);
