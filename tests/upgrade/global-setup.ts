import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } from "node:fs";
import { homedir } from "node:os";
import { join, resolve } from "node:path";
import { ROOT } from "@millrace/testing/millrace";

/** The commit of the last release, whose database has the format 1. */
const RELEASE = "40a4a600d1e7850758cb7744a0e78152e26808d8";
const PROGRAM = "dist/millrace.js";

function exportRelease(folder: string): void {
  const archive = join(folder, "release.tar");
  try {
    execFileSync("git", ["archive", "--output", archive, RELEASE], { cwd: ROOT, stdio: "pipe" });
  } catch (cause) {
    throw new Error(
      `git does not have the released commit ${RELEASE}; run git fetch --unshallow, or set MILLRACE_RELEASE_DIR to a built copy`,
      { cause },
    );
  }
  execFileSync("tar", ["-xf", archive], { cwd: folder });
  rmSync(archive);
}

/** Builds the release once for each machine. That needs the npm registry, or its packages in the local cache. */
function cachedRelease(): string {
  const cache = join(process.env.XDG_CACHE_HOME || join(homedir(), ".cache"), "millrace-tests");
  const built = join(cache, `release-${RELEASE.slice(0, 7)}`);
  if (existsSync(join(built, PROGRAM))) return built;

  // The folder gets its name last, so that a build which broke off is never taken for a whole one.
  mkdirSync(cache, { recursive: true });
  const draft = mkdtempSync(`${built}-`);
  try {
    exportRelease(draft);
    // Vitest sets NODE_ENV to test, which would change what the bundlers make.
    const env = { ...process.env, NODE_ENV: undefined };
    execFileSync("sh", ["scripts/setup.sh", "build"], { cwd: draft, env, stdio: "inherit" });
    if (!existsSync(built)) renameSync(draft, built);
  } finally {
    rmSync(draft, { recursive: true, force: true });
  }
  return built;
}

export function setup(): void {
  const folder = resolve(process.env.MILLRACE_RELEASE_DIR || cachedRelease());
  const program = join(folder, PROGRAM);
  if (!existsSync(program)) throw new Error(`${program} does not exist; run npm run build in ${folder}`);
  process.env.MILLRACE_TEST_RELEASE = program;
}
