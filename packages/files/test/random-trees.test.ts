import { createHash } from "node:crypto";
import * as fs from "node:fs";
import { scratch } from "@millrace/testing/scratch";
import fc from "fast-check";
import { expect, test } from "vitest";
import { CHUNK_BYTES } from "../src/chunks.ts";
import { untilClockPasses } from "../src/clock.ts";
import { below, describeTree, MemoryStore, pathsBelow } from "./support.ts";

const NAMES = [
  ...[
    "a",
    "b",
    "c",
    "-rf",
    " ",
    "new\nline",
    "back\\slash",
    "*",
    "..x",
    "é",
    "💾",
    "\uFFFD",
    "\u{10FFAA}",
    "n".repeat(255),
  ].map((name) => Buffer.from(name)),
  // Linux allows names that are not UTF-8, and macOS does not.
  ...(process.platform === "linux" ? [Buffer.of(0xff, 0xfe), Buffer.of(0x61, 0xc3)] : []),
];
const SECRET = Buffer.from("hunter2-hunter2");

const edit = fc.record({
  kind: fc.constantFrom(
    "write",
    "write",
    "write",
    "mkdir",
    "mkdir",
    "append",
    "rewrite",
    "rewrite",
    "secret",
    "symlink",
    "link",
    "chmod",
    "touch",
    "remove",
    "swap",
    "move",
    "truncate",
  ),
  place: fc.nat(1000),
  other: fc.nat(1000),
  name: fc.constantFrom(...NAMES),
  size: fc.oneof(
    { arbitrary: fc.nat(300), weight: 12 },
    fc.constantFrom(0, CHUNK_BYTES / 8, CHUNK_BYTES - 5, CHUNK_BYTES, CHUNK_BYTES + 1),
  ),
  mode: fc.constantFrom(0o400, 0o600, 0o644, 0o755, 0o777, 0o500),
});
type Edit = typeof edit extends fc.Arbitrary<infer Value> ? Value : never;

function bytes(size: number, seed: number): Buffer {
  return Buffer.alloc(size, createHash("sha1").update(String(seed)).digest());
}

function apply(root: string, { kind, place, other, name, size, mode }: Edit): void {
  const paths = pathsBelow(root);
  const pick = (from: Buffer[], number: number) => from[number % from.length] ?? below(root, "none");
  const folders = [Buffer.from(root), ...paths.filter((path) => fs.lstatSync(path).isDirectory())];
  const file = pick(
    paths.filter((path) => fs.lstatSync(path).isFile()),
    place,
  );
  const [any, fresh] = [pick(paths, place), below(pick(folders, other), name)];
  const clear = (path: Buffer) => fs.rmSync(path, { recursive: true, force: true });
  const edits = {
    write: () => [clear(fresh), fs.writeFileSync(fresh, bytes(size, place))],
    mkdir: () => fs.mkdirSync(fresh),
    append: () => fs.appendFileSync(file, bytes(size, other)),
    secret: () => fs.appendFileSync(file, SECRET),
    truncate: () => fs.truncateSync(file, size),
    // The same size and the same time, and as soon after the last write as can be.
    rewrite() {
      const { size, mtime } = fs.statSync(file);
      fs.writeFileSync(file, bytes(size, other));
      if (other % 2) fs.utimesSync(file, mtime, mtime);
    },
    symlink: () => fs.symlinkSync(pick([name, Buffer.from("/nowhere"), Buffer.from("../..")], place), fresh),
    link: () => fs.linkSync(file, fresh),
    chmod: () => (other % 2 ? fs.chmodSync(file, mode) : fs.chmodSync(pick(folders, place), mode | 0o500)),
    touch: () => fs.lutimesSync(any, new Date(), new Date((other - 100) * 1e10)),
    remove: () => clear(any),
    move: () => fs.renameSync(any, fresh),
    swap() {
      const wasFolder = fs.lstatSync(any).isDirectory();
      clear(any);
      if (wasFolder) return fs.writeFileSync(any, "was a folder");
      fs.mkdirSync(any);
      fs.writeFileSync(below(any, name), "was a file");
    },
  };
  try {
    edits[kind]();
  } catch (error) {
    if (!(error instanceof Error && "code" in error)) throw error;
  }
}

function expectSameTree(found: ReturnType<typeof describeTree>, wanted: ReturnType<typeof describeTree>) {
  const summary = (tree: typeof found) =>
    tree.map(({ content, mtimeMs: _, ...rest }) => ({
      ...rest,
      content: createHash("sha1").update(content).digest("hex"),
    }));
  expect(summary(found)).toEqual(summary(wanted));
  const late = found.filter(({ mtimeMs }, index) => Math.abs(mtimeMs - wanted[index].mtimeMs) > 0.004);
  expect(late.map(({ name }) => name)).toEqual([]);
}

const attempt = fc.record({
  worker: fc.nat(2),
  restarts: fc.integer({ min: 0, max: 4 }).map((number) => number === 0),
  isLost: fc.integer({ min: 0, max: 4 }).map((number) => number === 0),
  edits: fc.array(edit, { minLength: 1, maxLength: 10 }),
});

test("whatever attempts do on whichever worker, the next one finds the last committed tree", async (context) => {
  let pathsSeen = 0;
  const property = fc.asyncProperty(fc.array(attempt, { minLength: 4, maxLength: 12 }), async (attempts) => {
    const store = new MemoryStore(context);
    store.secrets = [{ label: "key", check: "check", bytes: SECRET }];
    const copies = await Promise.all([0, 1, 2].map(() => store.newCopy()));
    const dirty = new Set();
    let committed = describeTree(copies[0].root);
    for (const { worker, restarts, isLost, edits } of attempts) {
      if (restarts) copies[worker] = await store.newCopy([], copies[worker].root);
      const copy = copies[worker];
      if (restarts || dirty.delete(copy)) await store.reset(copy);
      else await copy.merge(store.updateFor(copy), store.options);
      expectSameTree(describeTree(copy.root), committed);
      for (const each of edits) apply(copy.root, each);
      if (isLost) {
        dirty.add(copy);
        continue;
      }
      await store.commit(copy);
      committed = describeTree(copy.root);
      expect([...store.chunks.values()].filter((chunk) => chunk.includes(SECRET))).toEqual([]);
    }
    const fresh = await store.newCopy();
    await store.reset(fresh);
    expectSameTree(describeTree(fresh.root), committed);
    expect(await store.commit(fresh)).toEqual([]);
    pathsSeen += committed.length;
  });
  await fc.assert(property, {
    seed: Number(process.env.TREE_SEED ?? 15),
    numRuns: Number(process.env.TREE_RUNS ?? 40),
  });
  expect(pathsSeen).toBeGreaterThan(200);
});

test("a rewrite of the same size is seen, however soon it follows a commit or a restore", async (context) => {
  const store = new MemoryStore(context);
  const [here, there] = await Promise.all([store.newCopy(), store.newCopy()]);
  for (let turn = 100; turn < 160; turn += 1) {
    const copy = turn % 3 === 0 ? there : here;
    if (copy.version < store.version) await store.reset(copy);
    fs.writeFileSync(`${copy.root}/counter`, String(turn));
    fs.utimesSync(`${copy.root}/counter`, 1, 1);
    expect(await store.commit(copy)).toEqual(["counter"]);
  }
});

// Recent kernels give a file a finer time once it has been looked at, so there the test above passes without any wait.
test("a commit waits until the file system's clock has passed a file's time, unless that is far ahead", async (context) => {
  const folder = scratch(context);
  const at = (aheadMs: number) => ({ ...fs.statSync(folder), ctimeMs: Date.now() + aheadMs });
  const soon = at(100);
  await untilClockPasses(folder, [at(-100), soon, at(3_600_000)]);
  expect(fs.statSync(folder).ctimeMs).toBeGreaterThan(soon.ctimeMs);
});
