import type { Metafile } from "esbuild";

/** In a bundle, `import()` of a CommonJS library gives only its default export, though the types promise the rest. */
export function checkLazyImports({ inputs }: Metafile): void {
  for (const [file, { imports }] of Object.entries(inputs)) {
    const lazy = imports.find(({ kind, path }) => kind === "dynamic-import" && inputs[path]?.format === "cjs");
    if (lazy && !file.includes("node_modules"))
      throw new Error(`${file} loads ${lazy.original} with import(); import it in a file of ours, and load that`);
  }
}
