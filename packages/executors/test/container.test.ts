import { randomUUID } from "node:crypto";
import { join } from "node:path";
import type { JsonObject } from "@millrace/model";
import { scratch, writeFiles } from "@millrace/testing/scratch";
import { freePort, startServer } from "@millrace/testing/servers";
import { needDocker, needTools } from "@millrace/testing/tools";
import { until } from "@millrace/testing/until";
import { expect, type TestContext, test } from "vitest";
import { removeOrphans } from "../src/container/orphans.ts";
import { findLogin } from "../src/container/registry-auth.ts";
import { openRunContainer } from "../src/container/run-container.ts";
import { runStep, type Setting, shell, startStep, testContext } from "./support/step.ts";

const image = "standin/busybox";
const stubborn = "sh -c 'trap \"echo told\" TERM; env -i sleep 777 & echo began; while :; do sleep 0.1; done'";

/** An installation of its own on the shared Engine. */
function installation(t: TestContext) {
  needDocker(t);
  const folder = scratch(t);
  const installationId = randomUUID();
  const name = `millrace-test-${installationId}`;
  const docker = (words: string) => shell(folder, `docker ${words}`);
  const containers = async (flags = "-a") =>
    (await docker(`ps ${flags} -q --filter label=millrace.installation=${installationId}`)).split("\n").filter(Boolean);
  t.onTestFinished(async () => void (await docker(`rm -f ${name} ${(await containers()).join(" ")} || true`)));
  const hostEnv = { DOCKER_HOST: process.env.DOCKER_HOST ?? "" };
  const as = (workerId: string, runId = "run") => ({ hostEnv, owner: { installationId, workerId, runId } });
  const open = (config: JsonObject, setting: Setting = as("first")) =>
    openRunContainer(config, testContext(folder, setting).context);
  return { folder, installationId, name, docker, containers, hostEnv, as, open };
}

test.concurrent("a stop reaches a step's processes and no others, and the container stays for the handlers", async (t) => {
  const { folder, docker, containers, as, open } = installation(t);
  const shared = await open({ image, user: "1234" });
  const setting = { ...as("first"), runContainer: async () => shared };
  const [step, sibling] = [stubborn, "sh -c 'echo began; sleep 888'"].map((command) =>
    startStep("run-container", { commands: [command] }, folder, setting),
  );
  await until("both", () => step.seen.stdout && sibling.seen.stdout);
  step.stop();
  await until("the signal", () => step.seen.stdout.includes("told"));
  step.kill();
  expect(await step.ended).toMatchObject({ exitCode: 137, warnings: [] });
  expect(new Set((await docker(`top ${shared.id}`)).match(/sleep 777|trap|sleep 888/g))).toEqual(
    new Set(["sleep 888"]),
  );
  sibling.stop();
  expect((await sibling.ended).exitCode).toBe(143);
  await Promise.all([shared.close(), shared.close()]);
  expect(await containers()).toEqual([]);
});

test.concurrent("a step's own container is signalled, killed and removed", async (t) => {
  const { folder, containers, as } = installation(t);
  const step = startStep("container", { commands: [stubborn], config: { image } }, folder, as("first"));
  await until("its start", () => step.seen.stdout);
  step.stop();
  await until("the signal", () => step.seen.stdout.includes("told"));
  step.kill();
  expect([(await step.ended).exitCode, await containers()]).toEqual([137, []]);
});

test.concurrent("only the containers of a gone worker are orphans, and no kept ones", async (t) => {
  const [ours, theirs] = [installation(t), installation(t)];
  const [, kept, live] = await Promise.all([
    ours.open({ image }, ours.as("gone", "a")),
    ours.open({ image, keepContainer: true }, ours.as("gone", "b")),
    ours.open({ image }, ours.as("live", "c")),
    theirs.open({ image }, theirs.as("gone")),
  ]);
  const areGone = async (ids: string[]) => ids.filter((id) => id === "gone");
  expect(await removeOrphans({ installationId: ours.installationId, hostEnv: ours.hostEnv, areGone })).toBe(1);
  expect((await ours.containers()).sort()).toEqual([kept, live].map(({ id }) => id.slice(0, 12)).sort());
  expect(await theirs.containers()).toHaveLength(1);
});

test.concurrent("a run that moves takes over its container's name, and another run cannot", async (t) => {
  const { name, containers, as, open } = installation(t);
  await open({ image, name }, as("first"));
  await expect(open({ image, name }, as("second", "another run"))).rejects.toThrow("exists already");
  const moved = await open({ image, name }, as("second"));
  expect(await containers()).toEqual([moved.id.slice(0, 12)]);
});

test.concurrent("what an earlier worker left running in a foreign container is ended", async (t) => {
  const { folder, name, docker, as, open } = installation(t);
  await docker(`run -d --init --name ${name} ${image} sleep 300`);
  const start = (label: string, setting: Setting) =>
    startStep("container", { commands: [`sh -c 'echo ${label}; sleep 300'`], config: { exec: name } }, folder, setting);
  const steps = [start("a", as("first")), start("b", as("first")), start("a", as("first", "another run"))];
  await until("all three", () => steps.every(({ seen }) => seen.stdout));
  const again = start("a", as("second"));
  expect((await steps[0].ended).exitCode).toBe(137);
  await until("the new attempt", () => again.seen.stdout);
  expect(await Promise.race([steps[1].ended, "running"])).toBe("running");
  await (await open({ exec: name }, as("second"))).close();
  expect((await steps[1].ended).exitCode).toBe(137);
  for (const spared of [steps[2], again]) {
    spared.stop();
    expect((await spared.ended).exitCode).toBe(143);
  }
});

test.concurrent("the Engine's own fields are converted, and a retry reuses the container's name", async (t) => {
  const { folder, name, docker, as } = installation(t);
  const host = { shm_size: "32m", resources: { ulimits: [{ name: "nofile", soft: "${N}", hard: 99 }] }, speed: 1 };
  const config = { image, containerName: name, shell: "sh -e", container: { user: 7, tty: "true" }, host };
  const run = () =>
    runStep("docker", { commands: ["ulimit -n && id -u"], config }, folder, { ...as("first"), values: { N: "77" } });
  await run();
  expect(await run()).toMatchObject({
    exitCode: 0,
    stdout: "77\r\n7\r\n",
    warnings: ['docker: the unknown key "host.speed" is ignored'],
  });
  expect(await docker(`inspect -f '{{.HostConfig.ShmSize}}' ${name}`)).toBe(String(32 * 2 ** 20));
});

test.concurrent("a container that ends early shows its last lines", async (t) => {
  const { folder, as } = installation(t);
  const { context, seen } = testContext(folder, as("first"));
  const config = {
    image,
    startup: "command",
    command: ["sh", "-c", "echo no licence >&2; exit 4"],
    logPattern: "ready",
  };
  await expect(openRunContainer(config, context)).rejects.toThrow("exited, exit code 4");
  expect(seen.stderr).toBe("no licence\n");
});

test.concurrent("a private registry needs its login, which is never logged", async (t) => {
  needTools(t, "docker-registry", "htpasswd");
  const { folder, name, docker, as, hostEnv } = installation(t);
  const registry = `127.0.0.1:${await freePort()}`;
  const auth = { htpasswd: { realm: "test", path: join(folder, "users") } };
  const storage = { filesystem: { rootdirectory: join(folder, "store") } };
  writeFiles(folder, { "registry.yml": JSON.stringify({ version: "0.1", http: { addr: registry }, storage, auth }) });
  await shell(folder, "htpasswd -Bbc users jobs open:sesame");
  await startServer(t, "docker-registry", ["serve", join(folder, "registry.yml")]);
  const privateImage = `${registry}/${name}`;
  const auths = { [registry]: { auth: btoa("jobs:open:sesame") } };
  writeFiles(folder, { "config.json": JSON.stringify({ auths }) });
  // An image of its own, so that removing it takes its registry's digests along.
  await docker(`create --name ${name} ${image} && docker commit ${name} ${privateImage}`);
  t.onTestFinished(async () => void (await docker(`rmi -f ${privateImage} || true`)));
  await docker(`--config . push ${privateImage} && docker rmi ${privateImage}`);
  const run = (setting: Setting) =>
    runStep("container", { commands: ["echo ran"], config: { image: privateImage, pullPolicy: "always" } }, folder, {
      ...as("first"),
      ...setting,
    });

  expect((await run({})).message).toMatch(/^cannot pull the image .*(auth|denied).*$/);
  const registryAuths = { [registry]: { username: "jobs", password: "${WORD}" } };
  const pulled = await run({ registryAuths, values: { WORD: "open:sesame" } });
  expect(pulled).toMatchObject({ stdout: "ran\n", stderr: expect.stringContaining("Downloaded newer image") });
  expect(pulled.stderr).not.toContain("sesame");
  expect((await run({ hostEnv: { ...hostEnv, DOCKER_AUTH_CONFIG: JSON.stringify({ auths }) } })).stdout).toBe("ran\n");
});

test.for([
  ["busybox", { "https://index.docker.io/v1/": { auth: btoa("hub:x") } }, "hub"],
  ["team/app:1", { "docker.io": '{"username": "hub", "password": "x"}' }, "hub"],
  ["localhost/app", '{"auths": {"localhost": {"username": "local", "password": "${WORD}"}}}', "local"],
  ["r.example.test:5000/app", { "r.example.test": { username: "bare" } }, "bare"],
  ["r.example.test/app", { "docker.io": { username: "hub" } }, undefined],
] as const)("the login for %s is found by its registry", async ([name, registryAuths, username], t) => {
  const { context } = testContext(scratch(t), { registryAuths, values: { WORD: '"' } });
  expect((await findLogin(name, context))?.username).toBe(username);
});

test("with no Engine, a step says so in one line, and there are no orphans", async (t) => {
  const folder = scratch(t);
  for (const DOCKER_HOST of [`unix://${folder}/none.sock`, `tcp://127.0.0.1:${await freePort()}`]) {
    const { message } = await runStep("docker", { config: { image } }, folder, { hostEnv: { DOCKER_HOST } });
    expect(message).toMatch(`cannot reach the Docker Engine at ${DOCKER_HOST}`);
    expect(await removeOrphans({ installationId: "i", hostEnv: { DOCKER_HOST }, areGone: async (ids) => ids })).toBe(0);
  }
});
