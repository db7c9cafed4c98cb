import { spawnSync } from "node:child_process";
import { userInfo } from "node:os";

export function findTool(name: string): string | undefined {
  const env = { PATH: `${process.env.PATH}:/usr/sbin:/sbin` };
  const found = spawnSync("sh", ["-c", 'command -v "$1"', "sh", name], { env, encoding: "utf8" });
  return found.status === 0 ? found.stdout.trim() : undefined;
}

interface Skippable {
  skip(condition: boolean, note: string): void;
}

/** Skips the test, saying why, unless these programs are installed. CI counts a skip as a failure. */
export function needTools(test: Skippable, ...names: string[]): void {
  const missing = names.filter((name) => findTool(name) === undefined);
  test.skip(missing.length > 0, `needs ${missing.join(", ")}`);
}

/** Skips the test unless `DOCKER_HOST` names an Engine that has the image `standin/busybox`. */
export function needDocker(test: Skippable): void {
  const ready = process.env.DOCKER_HOST && spawnSync("docker", ["image", "inspect", "standin/busybox"]).status === 0;
  test.skip(!ready, "needs Docker: set DOCKER_HOST to an Engine that has the image standin/busybox");
}

export function needSshd(test: Skippable): void {
  needTools(test, "sshd", "ssh-keygen");
  test.skip(/(nologin|false)$/.test(userInfo().shell ?? ""), "needs sshd, and a user with a login shell");
}
