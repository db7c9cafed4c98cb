import { relative, resolve } from "node:path";
import tailwindcss from "@tailwindcss/vite";
import { defineConfig, type Plugin } from "vite";

const root = resolve(import.meta.dirname, "../..");

/** Lists what went into the build, for the licence notices. */
const listSources: Plugin = {
  name: "list-sources",
  generateBundle(_options, bundle): void {
    const built = Object.values(bundle).flatMap((file) =>
      file.type === "chunk" ? file.moduleIds : file.originalFileNames,
    );
    const files = [...built, "node_modules/tailwindcss/index.css"].filter((file) => !file.includes("\0"));
    const source = files.map((file) => relative(root, resolve(import.meta.dirname, file))).join("\n");
    this.emitFile({ type: "asset", fileName: "sources.txt", source });
  },
};

export default defineConfig({
  // The API adds a <base>, so that one build serves any base path.
  base: "./",
  plugins: [tailwindcss(), listSources],
  build: {
    target: ["chrome123", "firefox128", "safari18"],
    assetsInlineLimit: 0,
    reportCompressedSize: false,
    chunkSizeWarningLimit: 600,
    // Libraries mark modules with "use client", which means nothing here.
    rolldownOptions: { onLog: (level, log, report) => log.code === "MODULE_LEVEL_DIRECTIVE" || report(level, log) },
  },
});
