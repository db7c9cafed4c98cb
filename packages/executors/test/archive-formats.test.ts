import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { crc32 } from "node:zlib";
import { scratch } from "@millrace/testing/scratch";
import { needTools } from "@millrace/testing/tools";
import { expect, test } from "vitest";
import { runStep, shell } from "./support/step.ts";

const samples = fileURLToPath(new URL("../../../tests/conformance/yaml/samples", import.meta.url));
const tools = ["tar", "xz", "bzip2", "zstd", "lz4", "zip", "unzip", "md5sum"];

const makeTree = `
  mkdir -p in/empty in/locked in/deep/$(printf 'd%.0s' {1..120})
  (cd in/deep/d* && echo long > $(printf 'n%.0s' {1..140}))
  echo accents > 'in/größe und 名前.txt'
  : > in/nothing
  { head -c 700000 /dev/urandom; seq 100000; } > in/locked/large
  echo 'echo ran' > in/tool && chmod 751 in/tool && chmod 600 in/nothing
  ln -s ../tool in/deep/link && ln in/tool in/twin
  chmod 700 in/locked
  find in -exec touch -h -d '2021-03-04 05:06:08' {} +`;

/** Everything about a tree that an archive is to keep. unzip restores no link's time, and zip has no hard links. */
function fingerprint(folder: string, isZip = false) {
  const details = `-type l -printf '%p %l ${isZip ? "" : "%T@"}\\n' -o -type d -printf '%p %m %T@\\n' -o -printf '%p %m %T@ ${isZip ? "" : "%n"}\\n'`;
  return shell(folder, `{ find in ${details}; find in -type f -exec md5sum {} +; } | sort`);
}

function archive(folder: string, operation: string, config: Record<string, string | boolean>) {
  return runStep("archive", { commands: [operation], config }, folder);
}

test.concurrent.for([
  ["tar", "tar -xpf ../ours.tar", "tar --format=posix -cf theirs.tar in"],
  ["tgz", "tar -xpzf ../ours.tgz", "tar -czf theirs.tgz in"],
  ["tar.xz", "xz -dc ../ours.tar.xz | tar -xp", "tar -c in | xz -1 -T2 --block-size=300k > theirs.tar.xz"],
  ["tar.bz2", "bzip2 -dc ../ours.tar.bz2 | tar -xp", "tar -c in | bzip2 > theirs.tar.bz2"],
  ["tar.zst", "zstd -dc ../ours.tar.zst | tar -xp", "tar -c in | zstd > theirs.tar.zst"],
  ["zip", "unzip -q ../ours.zip", "zip -qry theirs.zip in"],
])("%s keeps modes, times, links, names and empty folders, in both directions", async ([type, unpack, pack], t) => {
  needTools(t, ...tools);
  const folder = scratch(t);
  await shell(folder, `${makeTree}; ${pack}`);
  const original = await fingerprint(folder, type === "zip");

  expect(await archive(folder, "create", { source: "in", destination: `ours.${type}` })).toMatchObject({ exitCode: 0 });
  await shell(folder, `mkdir by-them; cd by-them; ${unpack}`);
  expect(await fingerprint(join(folder, "by-them"), type === "zip")).toBe(original);

  expect(await archive(folder, "extract", { source: `theirs.${type}`, destination: "by-us" })).toMatchObject({
    exitCode: 0,
  });
  expect(await fingerprint(join(folder, "by-us"), type === "zip")).toBe(original);
});

test.concurrent("lz4 is read with linked blocks, checksums and several frames, and written for lz4", async (t) => {
  needTools(t, ...tools);
  const folder = scratch(t);
  await shell(
    folder,
    `{ seq 200000; head -c 300001 /dev/urandom; } > a; echo short > b; cat a b > whole
     lz4 -q -B4 -BD -BX --content-size a a.lz4; lz4 -q b b.lz4; cat a.lz4 b.lz4 > whole.lz4`,
  );
  expect(await archive(folder, "extract", { source: "whole.lz4", destination: "out" })).toMatchObject({ exitCode: 0 });
  expect(await archive(folder, "create", { source: "whole", destination: "ours.lz4" })).toMatchObject({ exitCode: 0 });
  await shell(folder, "cmp whole out/whole; lz4 -dc ours.lz4 | cmp - whole");
});

test.concurrent.for([
  ["gzip", "gz"],
  ["xz", "xz"],
  ["bzip2", "bz2"],
  ["zstd", "zst"],
  ["lz4", "lz4"],
])("a %s file that is cut off or altered fails by name, and leaves no file", async ([tool, extension], t) => {
  needTools(t, tool);
  const folder = scratch(t);
  await shell(folder, `head -c 90000 /dev/urandom | ${tool} -c > whole`);
  const whole = readFileSync(join(folder, "whole"));
  writeFileSync(join(folder, `cut.${extension}`), whole.subarray(0, -3));
  writeFileSync(
    join(folder, `altered.${extension}`),
    whole.map((byte, index) => (index === 50000 ? byte ^ 1 : byte)),
  );
  for (const source of [`cut.${extension}`, `altered.${extension}`]) {
    const { exitCode, message } = await archive(folder, "extract", {
      source,
      destination: "out",
      continueOnError: true,
    });
    expect({ exitCode, message }).toEqual({
      exitCode: 6,
      message: expect.stringMatching(`${source}: it is (cut off|damaged)`),
    });
  }
  expect(readdirSync(join(folder, "out"))).toEqual([]);
});

test.concurrent("a wrong password is named, and leaves no file", async (t) => {
  const folder = scratch(t);
  const result = await archive(folder, "extract", { source: join(samples, "password.rar"), password: "guess" });
  expect(result).toMatchObject({ exitCode: 6, message: expect.stringContaining("the password is wrong or missing") });
  expect(readdirSync(folder)).toEqual([]);
});

test.concurrent("a RAR entry with a wrong checksum is not put in place, though a good one follows", async (t) => {
  const altered = readFileSync(join(samples, "plain.rar"), "latin1").replace("hello", "jello");
  const folder = scratch(t, { "a.rar": Buffer.from(altered, "latin1") });
  expect(await archive(folder, "extract", { source: "a.rar", destination: "out" })).toMatchObject({ exitCode: 6 });
  expect(readdirSync(join(folder, "out"))).toEqual([]);
});

test.concurrent("links in a RAR 5 archive are restored, and shift no later content", async (t) => {
  const header = (...fields: number[]) => {
    const body = Buffer.from([fields.length, ...fields]);
    const sum = Buffer.alloc(4);
    sum.writeUInt32LE(crc32(body));
    return Buffer.concat([sum, body]);
  };
  const counted = (text: string) => [Buffer.byteLength(text), ...Buffer.from(text)];
  const mode0644 = [0xa4, 0x83, 0x02];
  const file = (name: string, data: string) =>
    Buffer.concat([header(2, 2, data.length, 0, data.length, ...mode0644, 0, 1, ...counted(name)), Buffer.from(data)]);
  const link = (type: number, name: string, target: string) => {
    const record = [target.length + 4, 5, type, 0, ...counted(target)];
    return header(2, 1, record.length, 0, target.length, ...mode0644, 0, 1, ...counted(name), ...record);
  };
  const parts = [file("first", "one"), link(1, "soft", "first"), link(4, "hard", "first"), file("läst [*]", "two")];
  const signature = Buffer.from("526172211a070100", "hex");
  const folder = scratch(t, { "a*.rar": Buffer.concat([signature, header(1, 0, 0), ...parts, header(5, 0, 0)]) });
  expect(await archive(folder, "extract", { source: "a*.rar", destination: "out" })).toMatchObject({ exitCode: 0 });
  expect(await shell(folder, "cd out; readlink soft; cat hard läst*")).toBe("first\nonetwo");
});

test.concurrent("times in a 7z archive are restored", async (t) => {
  const { stdout } = await archive(scratch(t), "list", { source: join(samples, "plain.7z") });
  expect(JSON.parse(stdout).files[2]).toMatchObject({
    path: "notes.txt",
    size: 23,
    modTime: expect.stringMatching(/^2024-01-02T03:04:0\dZ$/),
  });
});

test.concurrent("a zip with a password opens, and names saved without the UTF-8 flag are read", async (t) => {
  needTools(t, "zip");
  const folder = scratch(t, { "größe.txt": "kept" });
  await shell(folder, "LC_ALL=C zip -q -P word a.zip *.txt");
  expect((await archive(folder, "extract", { source: "a.zip", destination: "out" })).message).toContain("password");
  await archive(folder, "extract", { source: "a.zip", destination: "out", password: "word" });
  expect(readFileSync(join(folder, "out/größe.txt"), "utf8")).toBe("kept");
});
