import { closeSync, existsSync, openSync, readdirSync, readFileSync, writeSync } from "node:fs";
import { dirname } from "node:path";
import { buffer } from "node:stream/consumers";
import { scratch, type TestScope } from "@millrace/testing/scratch";
import { needTools } from "@millrace/testing/tools";
import { describe, expect, test } from "vitest";
import { CHUNK_BYTES, compressChunk, expandChunk, hashOf } from "../src/chunks.ts";
import { Conflict, entriesAfter, type FileChange, readContent } from "../src/index.ts";
import { scan } from "../src/scan.ts";
import { MemoryStore, sh } from "./support.ts";

const LIST =
  'find . -mindepth 1 | sort | while read -r p; do printf \'%s\' "$p"; [ ! -f "$p" ] || printf \'=%s\' "$(cat "$p")"; printf \' \'; done';

/** Two workers begin with the same files, and each changes them. The first commits first. */
async function race(context: TestScope, first: string, second: string) {
  const store = new MemoryStore(context);
  const [a, b, c] = await Promise.all([store.newCopy(), store.newCopy(), store.newCopy()]);
  sh(a, "mkdir d; echo 0 > d/f; echo 0 > g");
  await store.commit(a);
  await store.reset(b);
  sh(a, first);
  sh(b, second);
  await store.commit(a);
  await store.commit(b);
  await store.reset(c);
  expect(sh(b, LIST)).toBe(sh(c, LIST));
  return sh(c, LIST).trim();
}

describe("changes on two workers", () => {
  test.for([
    ["to different files", "echo 1 > d/f", "echo 2 > g", "./d ./d/f=1 ./g=2"],
    ["that add to one folder", "echo 1 > d/a", "echo 2 > d/b", "./d ./d/a=1 ./d/b=2 ./d/f=0 ./g=0"],
    ["that make one folder", "mkdir n; echo 1 > n/a", "mkdir n; echo 2 > n/b", "./d ./d/f=0 ./g=0 ./n ./n/a=1 ./n/b=2"],
    ["that create a file with equal bytes", "echo 1 > n", "echo 1 > n", "./d ./d/f=0 ./g=0 ./n=1"],
    ["that remove one file", "rm g", "rm g", "./d ./d/f=0"],
    ["of which the first only touches", "touch g", "echo 2 > g", "./d ./d/f=0 ./g=2"],
    ["that give a file one mode", "chmod +x g", "chmod +x g", "./d ./d/f=0 ./g=0"],
    ["that both touch a file", "touch -t 200101010000 g", "touch g", "./d ./d/f=0 ./g=0"],
    [
      "to what is excluded by default",
      "mkdir __pycache__; echo 1 > __pycache__/x; echo 1 > g",
      "echo 2 > d/f",
      "./d ./d/f=2 ./g=1",
    ],
  ])("merge: %s", async ([, first, second, merged], context) => {
    expect(await race(context, first, second)).toBe(merged);
  });

  test.for([
    ["two rewrites", "echo 1 > g", "echo 2 > g", "g"],
    ["a rewrite, then one with the old bytes", "echo 1 > g", "echo 0 > g", "g"],
    ["two equal appends", "echo x >> g", "echo x >> g", "g"],
    ["two creations", "echo 1 > n", "echo 2 > n", "n"],
    ["a removal, then a rewrite", "rm g", "echo 2 > g", "g"],
    ["a rewrite, then a removal", "echo 1 > g", "rm g", "g"],
    ["a new mode, and a rewrite", "chmod +x g", "echo 2 > g", "g"],
    ["a removed folder, then a new file in it", "rm -r d", "echo 2 > d/n", "d"],
    ["a new file, then the removal of its folder", "echo 1 > d/n", "rm -r d", "d"],
    ["a new file whose folder kept its time", "cp -pr d was; echo 1 > d/n; touch -r was d", "rm -r d", "d"],
    ["a new file, and a link in its folder's place", "echo 1 > d/n", "rm -r d; ln -s .. d", "d"],
    ["a file and a folder", "echo 1 > n", "mkdir n", "n"],
  ])("conflict: %s", async ([, first, second, path], context) => {
    await expect(race(context, first, second)).rejects.toEqual(new Conflict(path));
  });

  test("a running neighbour's change is not overwritten, and a file that it has open stays the same file", async (context) => {
    const store = new MemoryStore(context);
    const [a, b] = await Promise.all([store.newCopy(), store.newCopy()]);
    sh(a, "echo 0 > log; echo 0 > busy");
    await store.commit(a);
    await store.reset(b);
    const fd = openSync(`${b.root}/log`, "a");
    context.onTestFinished(() => closeSync(fd));
    sh(b, "echo mine > busy");
    sh(a, "echo 1 >> log");
    await store.commit(a);
    await b.merge(store.updateFor(b), store.options);
    writeSync(fd, "2\n");
    expect(sh(b, "cat log busy")).toBe("0\n1\n2\nmine\n");

    sh(a, "echo theirs > busy; echo new > other");
    await store.commit(a);
    await expect(b.merge(store.updateFor(b), store.options)).rejects.toEqual(new Conflict("busy"));
    expect(sh(b, "cat busy; ls")).toBe("mine\nbusy\nlog\n");
  });
});

test("a reader keeps the file that it has open when another worker renames a new one into its place", async (context) => {
  const store = new MemoryStore(context);
  const [a, b] = await Promise.all([store.newCopy(), store.newCopy()]);
  sh(a, "echo old > data");
  await store.commit(a);
  await store.reset(b);
  const fd = openSync(`${b.root}/data`, "r");
  context.onTestFinished(() => closeSync(fd));
  sh(a, "echo new > draft; mv draft data");
  await store.commit(a);
  await b.merge(store.updateFor(b), store.options);
  expect([readFileSync(fd, "utf8"), sh(b, "cat data")]).toEqual(["old\n", "new\n"]);
});

test("Git may refresh its index on two workers, but not change it on both", async (context) => {
  needTools(context, "git");
  const store = new MemoryStore(context);
  const [a, b, c] = await Promise.all([store.newCopy(), store.newCopy(), store.newCopy()]);
  sh(a, "git init -q; echo 1 > f; echo 1 > a-longer-name; touch -t 200101010000 *; git add .");
  await store.commit(a);
  for (const copy of [b, c]) await store.reset(copy);
  sh(b, "git status");
  sh(c, "git status");
  sh(a, "echo 2 > f; git add f");
  expect([await store.commit(b), await store.commit(a)].map((paths) => paths.includes(".git/index"))).toEqual([
    true,
    true,
  ]);
  await store.commit(c);
  expect(sh(c, "git show :f")).toBe("2\n");
  sh(b, "git rm -q --cached a-longer-name");
  await expect(store.commit(b)).rejects.toEqual(new Conflict(".git/index"));
});

test("after a restart, what is on disk already is left alone, since it may be another user's", async (context) => {
  const store = new MemoryStore(context);
  const copy = await store.newCopy();
  const look = "find . -mindepth 1 -exec ls -ldic {} + ; ls -lRc --full-time 2>/dev/null || true";
  sh(copy, "mkdir d; echo 1 > d/f; ln d/f d/hard; ln -s f d/soft");
  await store.commit(copy);
  const before = sh(copy, look);
  store.chunks.clear();
  await store.reset(await store.newCopy([], copy.root));
  expect(sh(copy, look)).toBe(before);
});

test("an append stores one chunk again, a touch or a copy of a large file nothing, and old bytes do not pile up", async (context) => {
  const store = new MemoryStore(context);
  const copy = await store.newCopy();
  const putBy = async (script: string) => {
    store.putBytes = 0;
    sh(copy, script);
    await store.commit(copy);
    return store.putBytes;
  };
  expect(await putBy(`head -c ${CHUNK_BYTES * 3 + 10} /dev/urandom > big; echo a > small`)).toBe(CHUNK_BYTES * 3 + 12);
  expect(await putBy("echo line >> big")).toBe(15);
  expect(await putBy("touch big small; chmod +x big small")).toBe(0);
  await putBy("cp big twin");
  expect(store.chunks.size).toBe(6);
  for (let turn = 0; turn < 6; turn += 1) await putBy(`rm -f twin; head -c ${CHUNK_BYTES * 3} /dev/urandom > big`);
  expect(store.chunks.size).toBeLessThanOrEqual(7);
});

test("excluded paths are neither stored nor undone", async (context) => {
  const store = new MemoryStore(context);
  const copy = await store.newCopy(["*.tmp", "build/cache/", "/top", "logs/**"]);
  sh(
    copy,
    "mkdir -p a/build/cache build/cache logs; touch x.tmp a/y.tmp build/cache/z a/build/cache/z top a/top logs/l; mkfifo pipe",
  );
  expect(await store.commit(copy)).toEqual(["a", "a/build", "a/build/cache", "a/build/cache/z", "a/top", "build"]);
  await store.reset(await store.newCopy(["*.tmp", "build/cache/", "/top", "logs/**"], copy.root));
  expect(["x.tmp", "a/y.tmp", "build/cache/z", "logs/l"].filter((path) => !existsSync(`${copy.root}/${path}`))).toEqual(
    [],
  );
});

test("past a limit nothing is stored, and the message names the setting", async (context) => {
  const store = new MemoryStore(context);
  const copy = await store.newCopy();
  sh(copy, "echo 12345 > a; touch b c");
  await expect(store.commit(copy, { maxBytes: 5, maxFiles: 3 })).rejects.toThrow(
    /6 bytes.*MILLRACE_MAX_WORKSPACE_BYTES/,
  );
  await expect(store.commit(copy, { maxBytes: 6, maxFiles: 2 })).rejects.toThrow(
    /2 files.*MILLRACE_MAX_WORKSPACE_FILES/,
  );
  expect(store.putBytes).toBe(0);
  expect(await store.commit(copy, { maxBytes: 6, maxFiles: 3 })).toEqual(["a", "b", "c"]);
});

test("a file whose secret has changed is not restored", async (context) => {
  const store = new MemoryStore(context);
  store.secrets = [{ label: "key", check: "old", bytes: Buffer.from("hunter2") }];
  const [a, b] = await Promise.all([store.newCopy(), store.newCopy()]);
  sh(a, "echo key=hunter2 > config");
  await store.commit(a);
  store.secrets = [{ label: "key", check: "new", bytes: Buffer.from("hunter3") }];
  await expect(store.reset(b)).rejects.toThrow(/^config cannot be restored, because a secret in it has changed/);
  expect(readdirSync(b.root)).toEqual([]);
});

describe("nothing is restored outside the folder", () => {
  const file = { kind: "file", mode: 0o644, mtimeMs: 0, size: 0, digest: "", parts: [] } as const;
  const restore = async (context: TestScope, outside: string, ...checkpoints: FileChange[][]) => {
    const store = new MemoryStore(context);
    const copy = await store.newCopy();
    for (const changes of checkpoints)
      await copy
        .reset({ version: copy.version + 1, isWhole: false, checkpoints: [{ changes, isOwn: false }] }, store.options)
        .catch(() => {});
    return [readdirSync(outside), readdirSync(dirname(copy.root))];
  };

  test.for(["../escaped", "a/../../escaped", "OUTSIDE/escaped", ""])("by the path %j", async (path, context) => {
    const outside = scratch(context, { kept: "" });
    expect(await restore(context, outside, [[path.replace("OUTSIDE", outside), file]])).toEqual([["kept"], ["work"]]);
  });

  test("through a link, made before or with the path", async (context) => {
    const outside = scratch(context, { kept: "" });
    const link: FileChange = ["door", { kind: "symlink", target: outside, mtimeMs: 0 }];
    const through: FileChange[] = [
      ["door/escaped", file],
      ["door/kept", null],
    ];
    expect(await restore(context, outside, [link], through)).toEqual([["kept"], ["work"]]);
    expect(await restore(context, outside, [link, ...through])).toEqual([["kept"], ["work"]]);
  });
});

test("any range of a file can be read", async (context) => {
  const store = new MemoryStore(context);
  const copy = await store.newCopy();
  const text = sh(copy, "seq 100000 | tee part; for n in 1 2 3 4 5 6 7 8; do cat part; done > f").repeat(8);
  await store.commit(copy);
  const entry = entriesAfter(store.checkpoints[0].changes).get("f");
  for (const [start, end] of [
    [0, 1],
    [5, 5],
    [CHUNK_BYTES - 1, CHUNK_BYTES + 1],
    [CHUNK_BYTES, text.length],
    [0, text.length],
  ]) {
    const read = String(await buffer(readContent(entry, store.options.getChunk, start, end)));
    expect(read === text.slice(start, end)).toBe(true);
  }
});

test("a chunk with any byte changed, or cut short, is not taken for sound", async () => {
  const data = Buffer.from("the same words, the same words, and the same words again");
  const stored = await compressChunk(data);
  expect(await expandChunk(hashOf(data), stored)).toEqual(data);
  for (let place = 0; place < stored.length; place += 1) {
    const changed = Buffer.from(stored).fill(stored[place] ^ 0x55, place, place + 1);
    expect([undefined, data]).toContainEqual(await expandChunk(hashOf(data), changed));
    expect(await expandChunk(hashOf(data), stored.subarray(0, place))).toBeUndefined();
  }
});

test("two threads that share a scan find what one finds", async (context) => {
  const root = scratch(
    context,
    Object.fromEntries(Array.from({ length: 60 }, (_, n) => [`d${n % 3}/e${n % 5}/f${n}`, ""])),
  );
  const [alone, shared] = await Promise.all([0, 1e6].map((expected) => scan(root, ["e4"], 63, expected)));
  expect([alone?.size, Object.fromEntries(shared ?? [])]).toEqual([63, Object.fromEntries(alone ?? [])]);
  expect(await scan(root, ["e4"], 62, 1e6)).toBeUndefined();
});
