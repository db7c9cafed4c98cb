import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";

const VERSION = "1.30.2";

/** `DAGU_BIN`, or else a copy from npm. Dagu is under the GPL, so it is kept outside the repository. */
export function findDagu(): string {
  if (process.env.DAGU_BIN) return process.env.DAGU_BIN;
  const folder = join(homedir(), ".cache/millrace", `dagu-${VERSION}`);
  const binary = join(folder, "package/bin/dagu");
  if (existsSync(binary)) return binary;
  mkdirSync(folder, { recursive: true });
  const name = `@dagu-org/dagu-${process.platform}-${process.arch}@${VERSION}`;
  const tarball = execFileSync("npm", ["pack", "--silent", name], { cwd: folder, encoding: "utf8" }).trim();
  execFileSync("tar", ["-xzf", tarball], { cwd: folder });
  return binary;
}
