import { existsSync, mkdirSync, readdirSync, readFileSync, statSync, symlinkSync, truncateSync } from "node:fs";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import { gzipSync } from "node:zlib";
import type { JsonObject } from "@millrace/model";
import { defaultLimits } from "@millrace/model";
import { scratch } from "@millrace/testing/scratch";
import { needTools } from "@millrace/testing/tools";
import { until } from "@millrace/testing/until";
import tar, { type Header } from "tar-stream";
import { expect, test } from "vitest";
import { runStep, type Setting, shell, startStep } from "./support/step.ts";

function tarOf(...headers: (Partial<Header> & { name: string })[]) {
  const packer = tar.pack();
  for (const header of headers) packer.entry(header, header.type ? "" : "text");
  packer.finalize();
  return buffer(packer);
}

function extract(folder: string, config: JsonObject = {}, setting: Setting = {}) {
  return runStep(
    "archive",
    { commands: ["extract"], config: { source: "a.tar", destination: "out", ...config } },
    folder,
    setting,
  );
}

test.concurrent("each way out of the destination is refused, and the rest is unpacked", async (t) => {
  const unsafe = [
    { name: "later", type: "symlink", linkname: "pivot/.." },
    { name: "hard", type: "link", linkname: "../beside/kept" },
    { name: "hard-through", type: "link", linkname: "old/kept" },
    { name: "old/new" },
    { name: "onward", type: "symlink", linkname: "old/kept" },
    { name: "moved", type: "link", linkname: "sub/up" },
  ] as const;
  const harmless = [
    { name: "sub/up", type: "symlink", linkname: ".." },
    { name: "old-file", mode: 0o4755 },
  ] as const;
  const folder = scratch(t, { "beside/kept": "mine", "a.tar": await tarOf(...harmless, ...unsafe) });
  mkdirSync(join(folder, "out"));
  symlinkSync("../beside", join(folder, "out/old"));
  symlinkSync("../beside/kept", join(folder, "out/old-file"));

  const { errors } = JSON.parse((await extract(folder, { continueOnError: true, overwrite: true })).stdout);
  expect(errors).toEqual(unsafe.map(({ name }) => expect.stringMatching(`^${name}: .*outside the destination`)));
  expect(await shell(folder, "ls -A beside; cat beside/kept")).toBe("kept\nmine");
  expect(readdirSync(join(folder, "out")).sort()).toEqual(["old", "old-file", "sub"]);
  expect(statSync(join(folder, "out/old-file")).mode & 0o7777).toBe(0o755);
});

test.concurrent("the limits name their settings, and continueOnError does not lift them", async (t) => {
  const folder = scratch(t, {
    "a.tar": await tarOf({ name: "a" }, { name: "b" }),
    "zeros.gz": gzipSync(Buffer.alloc(9e6)),
  });
  const limits = { ...defaultLimits, archiveEntries: 1, archiveBytes: 1e6 };
  expect((await extract(folder, { continueOnError: true }, { limits })).message).toContain(
    "MILLRACE_MAX_ARCHIVE_ENTRIES",
  );
  expect((await extract(folder, { source: "zeros.gz" }, { limits })).message).toContain("MILLRACE_MAX_ARCHIVE_BYTES");
  expect(readdirSync(join(folder, "out"))).toEqual(["a"]);
});

test.concurrent("a name that is not in UTF-8 is warned of", async (t) => {
  const bytes = await tarOf({ name: "größe" });
  bytes.set(Buffer.from("gr\xf6\xf6\xdf\xdfe", "latin1"), bytes.indexOf("größe"));
  const { warnings } = await extract(scratch(t, { "a.tar": bytes }));
  expect(warnings).toEqual([expect.stringContaining("not in UTF-8")]);
});

test.concurrent("a tar that is cut off between two entries fails", async (t) => {
  const folder = scratch(t, { "a.tar": (await tarOf({ name: "a" }, { name: "b" })).subarray(0, 1024) });
  expect(await extract(folder)).toMatchObject({ exitCode: 6, message: expect.stringContaining("cut off") });
});

test.concurrent.for(["gnu", "posix"])("a sparse file in a %s tar is refused, not unpacked wrong", async (format, t) => {
  needTools(t, "tar", "truncate");
  const folder = scratch(t);
  await shell(folder, `truncate -s 1M holes; echo end >> holes; tar --format=${format} -Scf a.tar holes`);
  expect(await extract(folder)).toMatchObject({ exitCode: 6, message: expect.stringContaining("sparse") });
});

test.concurrent.for(["tar.xz", "zip"])(
  "a stop ends the making of a %s, and leaves only the old one",
  async (type, t) => {
    const folder = scratch(t, { "in/huge": "", [`out/a.${type}`]: "old" });
    truncateSync(join(folder, "in/huge"), 100 * 2 ** 30);
    const step = startStep(
      "archive",
      { commands: ["create"], config: { source: "in", destination: `out/a.${type}` } },
      folder,
    );
    const isGrowing = (name: string) => name.endsWith(".part") && statSync(join(folder, "out", name)).size > 0;
    await until("a temporary file", () => readdirSync(join(folder, "out")).some(isGrowing));
    step.stop();
    expect(await step.ended).toMatchObject({ exitCode: 1, stdout: "" });
    expect(await shell(folder, "ls -A out; cat out/*")).toBe(`a.${type}\nold`);
  },
);

test.concurrent.for(["tgz", "zip", "txz"])("a %s that fails half-way keeps the old one", async (type, t) => {
  const folder = scratch(t, { "in/a": "first", [`a.${type}`]: "old" });
  symlinkSync(".", join(folder, "in/loop"));
  const config = { source: "in", destination: `a.${type}`, followSymlinks: true };
  const result = await runStep("archive", { commands: ["create"], config }, folder);
  expect(result).toMatchObject({ exitCode: 7, message: expect.stringContaining("leads back") });
  expect(readdirSync(folder).sort()).toEqual([`a.${type}`, "in"]);
  expect(readFileSync(join(folder, `a.${type}`), "utf8")).toBe("old");
});

test.concurrent("an archive holds neither itself nor the one that it replaces", async (t) => {
  const folder = scratch(t, { "a/z": "", "a.txt": "", "report (1).txt": "", "all.tar": "old" });
  await runStep(
    "archive",
    { commands: ["create"], config: { source: ".", destination: "all.tar", exclude: "report (1).*" } },
    folder,
  );
  const { stdout } = await runStep("archive", { commands: ["LIST"], config: { source: "all.tar" } }, folder);
  expect(JSON.parse(stdout).files.map(({ path }: { path: string }) => path)).toEqual(["a", "a/z", "a.txt"]);
});

test.concurrent("an invalid setting is named, and an unknown one is warned of", async (t) => {
  const folder = scratch(t, { "a.tar": await tarOf({ name: "a" }) });
  expect(await extract(folder, { overwrite: "perhaps", stripComponents: "x" })).toMatchObject({
    exitCode: 2,
    message: "archive: stripComponents must be a number; overwrite must be true or false",
  });
  expect(await extract(folder, { DryRun: "1", colour: "red", format: null })).toMatchObject({
    exitCode: 0,
    warnings: ['archive: the unknown key "colour" is ignored'],
  });
  expect(existsSync(join(folder, "out"))).toBe(false);
});
