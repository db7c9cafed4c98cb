import { mkdirSync, mkdtempSync, realpathSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";

export type Files = Record<string, string | Uint8Array>;

/** Writes files below a folder. Those that start with `#!` are executable. */
export function writeFiles(folder: string, files: Files): void {
  for (const [name, content] of Object.entries(files)) {
    const path = join(folder, name);
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, content, { mode: typeof content === "string" && content.startsWith("#!") ? 0o755 : 0o644 });
  }
}

/** A new temporary folder, which the caller removes. */
export function makeFolder(files: Files = {}): string {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), "millrace-test-")));
  writeFiles(folder, files);
  return folder;
}

export function removeFolder(folder: string): void {
  rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
}

/** What a helper needs of a test's context to clean up after it. Clean-ups run last in, first out. */
export interface TestScope {
  onTestFinished(cleanUp: () => void | Promise<void>): void;
}

/** A folder that lasts as long as the test. */
export function scratch(test: TestScope, files: Files = {}): string {
  const folder = makeFolder(files);
  test.onTestFinished(() => removeFolder(folder));
  return folder;
}
