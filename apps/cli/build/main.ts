import { chmodSync, cpSync, existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { basename, join, resolve } from "node:path";
import { type BuildOptions, build } from "esbuild";
import { thirdPartyNotices } from "./notices.ts";

// Bundles the product into `dist`. Libraries are bundled too, since loading thousands of small files is most of
// a start; only the root package's own dependencies, which hold native code or WebAssembly, stay outside.

const root = resolve(import.meta.dirname, "../../..");
const dist = join(root, "dist");
const manifest = JSON.parse(readFileSync(join(root, "package.json"), "utf8"));

/** Each `NAME.thread.ts` runs in a thread or a process of its own, so it is an entry of its own. */
function threadEntries(): [string, string][] {
  const sources = ["apps", "packages"].flatMap((group) =>
    readdirSync(join(root, group)).map((name) => join(root, group, name, "src")),
  );
  const files = sources
    .filter(existsSync)
    .flatMap((src) => readdirSync(src, { recursive: true, encoding: "utf8" }).map((file) => join(src, file)));
  return files.filter((file) => file.endsWith(".thread.ts")).map((file) => [basename(file, ".ts"), file]);
}

rmSync(dist, { recursive: true, force: true });
const common = {
  absWorkingDir: root,
  outdir: dist,
  bundle: true,
  platform: "node",
  target: "node20.19",
  mainFields: ["module", "main"],
  minifyWhitespace: true,
  minifySyntax: true,
  lineLimit: 200,
  metafile: true,
  logLevel: "error",
  // The others are optional to their libraries, and would be compiled at every install.
  external: [...Object.keys(manifest.dependencies), "pg-native", "typescript", "cpu-features", "*.node"],
} satisfies BuildOptions;

const builds = await Promise.all([
  // One function, which `launch.ts` compiles and calls.
  build({
    ...common,
    entryPoints: { program: join(root, "apps/cli/src/main.ts") },
    format: "cjs",
    supported: { "dynamic-import": false },
    define: { "import.meta.url": "__url", "import.meta.dirname": "__dirname" },
    // As in later versions of Node. Without it, pg loads all of `fetch` to learn where it runs.
    banner: { js: "(function(require,__url,__dirname){'use strict';var navigator={userAgent:'Node.js'};" },
    footer: { js: "})" },
  }),
  build({
    ...common,
    entryPoints: Object.fromEntries([["millrace", join(root, "apps/cli/src/launch.ts")], ...threadEntries()]),
    format: "esm",
    // For the libraries that are CommonJS.
    banner: { js: 'import{createRequire as requireFrom}from"node:module";const require=requireFrom(import.meta.url);' },
  }),
]);
// Pure ASCII is read without decoding, and takes half the memory.
const program = join(dist, "program.js");
const escaped = (character: string): string => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
writeFileSync(program, readFileSync(program, "utf8").replace(/[\x80-\uffff]/g, escaped));
chmodSync(join(dist, "millrace.js"), 0o755);

const web = join(root, "apps/web/dist");
for (const name of ["index.html", "assets"]) cpSync(join(web, name), join(dist, "web", name), { recursive: true });
const sources = [
  ...builds.flatMap(({ metafile }) => Object.keys(metafile.inputs)),
  ...readFileSync(join(web, "sources.txt"), "utf8").split("\n"),
];
writeFileSync(join(dist, "THIRD-PARTY-NOTICES.txt"), thirdPartyNotices(root, sources));
