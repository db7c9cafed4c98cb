import { createRequire } from "node:module";
import { Worker } from "node:worker_threads";

/** Finds `NAME.thread.ts` beside the module at `from`, or the entry that the build made of it. */
export function threadFile(name: string, from: string): URL {
  return new URL(`./${name}.thread.${from.endsWith(".js") ? "js" : "ts"}`, from);
}

export function startThread(file: URL, workerData: unknown): Worker {
  if (file.pathname.endsWith(".js")) return new Worker(file, { workerData });
  // This path runs from source. Node 20 does not apply `--import tsx` to threads, and tsx's CommonJS entry cannot find
  // its hooks.
  const loader = createRequire(file).resolve("tsx/esm/api").replace(/cjs$/, "mjs");
  const start = `import(${JSON.stringify(loader)}).then((tsx) => (tsx.register(), import(${JSON.stringify(file)})))`;
  return new Worker(start, { eval: true, execArgv: [], workerData });
}
