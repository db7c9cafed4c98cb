import { execFileSync } from "node:child_process";
import { scratch, type TestScope } from "@millrace/testing/scratch";
import { expect, test } from "vitest";
import { OutputFiles, type OutputRules, restoreFiles, type StoredOutput } from "../src/cache/index.ts";
import type { RestoreOptions } from "../src/cache/restore.ts";

const { signal } = new AbortController();
const secrets = [{ label: "secret", check: "check", bytes: Buffer.from("s3cret") }];

/** A cached step in a folder that lasts. Its script is its key. */
class Step {
  readonly rules: OutputRules;
  runStartedAt = Infinity;
  replaced: string | undefined;
  readonly #results = new Map<string, StoredOutput[]>();
  readonly #chunks = new Map<string, Buffer>();

  constructor(test: TestScope, ...patterns: string[]) {
    this.rules = { dir: scratch(test), patterns, ignored: [], secrets };
  }

  sh(script: string): string {
    return execFileSync("sh", ["-ec", script], { cwd: this.rules.dir, encoding: "utf8" });
  }

  async run(script: string): Promise<void> {
    const before = await OutputFiles.read(this.rules, signal);
    this.sh(script);
    const putChunk = async (hash: string, data: Buffer): Promise<void> => void this.#chunks.set(hash, data);
    const after = await OutputFiles.list(this.rules, signal);
    this.#results.set(script, await after.store(before, { putChunk, secrets }));
  }

  async hit(script: string, options: Partial<RestoreOptions> = {}): Promise<void> {
    const present = await OutputFiles.read(this.rules, signal);
    const writes = await present.planRestore(this.#results.get(script) ?? [], {
      replaced: this.replaced,
      runStartedAt: this.runStartedAt,
      recent: async () => [...this.#results.values()].flat(),
    });
    const getChunk = async (hash: string): Promise<Buffer> => this.#chunks.get(hash) ?? Buffer.of();
    for (const { base, changes } of writes)
      await restoreFiles(base, changes, { getChunk, secrets, relocate: (text) => text, startedAt: 0, ...options });
  }
}

const [A, B] = ["echo a > out", "echo b > out"];

test("a step that makes its output anew replaces its own earlier ones", async (context) => {
  const step = new Step(context, "out");
  await step.run(A);
  await step.hit(A);
  await step.run(B);
  for (const [script, text] of [
    [A, "a\n"],
    [B, "b\n"],
    [B, "b\n"],
  ] as const) {
    await step.hit(script);
    expect(step.sh("cat out")).toBe(text);
  }
});

test("a file that was written during this run is another step's, whatever its bytes", async (context) => {
  const step = new Step(context, "out");
  await step.run(A);
  await step.run(B);
  step.runStartedAt = 0;
  await expect(step.hit(A)).rejects.toThrow("written by something else");
});

test("a file with other bytes is replaced only if it is a build's output", async (context) => {
  const step = new Step(context, "out");
  await step.run(A);
  step.sh("echo mine > out");
  await expect(step.hit(A)).rejects.toThrow("written by something else");
  step.replaced = `${step.rules.dir}/out`;
  await step.hit(A);
  expect(step.sh("cat out")).toBe("a\n");
});

test("an append is repeated only on the bytes that it found", async (context) => {
  const step = new Step(context, "out");
  const append = "echo ran >> out";
  await step.run(A);
  await step.run(append);
  await expect(step.hit(append)).rejects.toThrow("had appended to");
  await expect(step.hit(A)).rejects.toThrow("written by something else");
  step.sh(B);
  await expect(step.hit(append)).rejects.toThrow("had appended to");
  step.sh("rm out");
  await expect(step.hit(append)).rejects.toThrow("is missing");
  step.sh(A);
  await step.hit(append);
  expect(step.sh("cat out")).toBe("a\nran\n");
});

test("a file is removed only if it has the bytes that the step removed", async (context) => {
  const step = new Step(context, "d");
  step.sh("mkdir d; echo old > d/f");
  await step.run("rm d/f");
  step.sh("echo new > d/f");
  await expect(step.hit("rm d/f")).rejects.toThrow("written by something else");
});

test.for(["touch d/other", "mkdir d/other"])(
  "what %s made before the step is not brought back",
  async (make, context) => {
    const step = new Step(context, "d");
    step.sh(`mkdir d; ${make}`);
    await step.run("touch d/own");
    step.sh("rm -r d/*");
    await expect(step.hit("touch d/own")).rejects.toThrow("is missing");
  },
);

test("a text without a run's id is relocated when the flow's folder has moved", async (context) => {
  const step = new Step(context, "out");
  await step.run("echo /old/tool > out");
  step.sh("rm out");
  await step.hit("echo /old/tool > out", { relocatesAll: true, relocate: (text) => text.replace("/old", "/new") });
  expect(step.sh("cat out")).toBe("/new/tool\n");
});

test("a write that comes after the outputs were read is noticed", async (context) => {
  const step = new Step(context, "out");
  const present = await OutputFiles.read(step.rules, signal);
  step.sh(A);
  await expect(present.checkUnchanged(signal)).rejects.toThrow("something else is writing");
});

test("a link to a folder is stored only with that folder, or as a part of the step's own output", async (context) => {
  const [alone, both, inner] = [new Step(context, "dist"), new Step(context, "dist", "real"), new Step(context, "d")];
  for (const step of [alone, both, inner]) step.sh("mkdir real; ln -s real dist");
  await expect(alone.run("touch dist/app")).rejects.toThrow("is a link to the folder");
  await both.run("touch dist/app");
  await inner.run("mkdir d; ln -s ../real d/link");
  await expect(inner.run("touch d/link/app")).rejects.toThrow("is a link to the folder");
});

test.for([
  ["true", "touch n-s3cret"],
  ["true", "ln -s /x/s3cret link"],
  ["touch n-s3cret", "rm n-s3cret"],
  ["ln -s s3cret link", "ln -sf other link"],
] as const)("a secret in a name is not stored: %s, then %s", async ([before, script], context) => {
  const step = new Step(context, "*");
  step.sh(before);
  await expect(step.run(script)).rejects.toThrow("holds a secret");
});
