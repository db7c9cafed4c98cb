import { Rest } from "@millrace/testing/rest";
import { SuiteScope } from "@millrace/testing/suite-scope";
import { until } from "@millrace/testing/until";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import {
  basicAuth,
  docker,
  hasEngine,
  IMAGE,
  inspect,
  logsOf,
  make,
  startContainer,
  untilHealthy,
  urlOf,
} from "./docker.ts";
import { historyOf } from "./history.ts";
import { lines, run } from "./programs.ts";

describe.skipIf(!hasEngine())("docker run (needs a Docker Engine)", () => {
  const suite = new SuiteScope();
  let volumes: string[];
  let node: Awaited<ReturnType<typeof startNode>>;

  async function startNode() {
    const container = await startContainer(suite, [
      ...volumes,
      "--read-only",
      "--tmpfs=/tmp",
      "-p",
      "127.0.0.1::3000",
      IMAGE,
    ]);
    await untilHealthy(container);
    const password = /log in as admin with the password (\w+)/.exec(await logsOf(container))?.[1] ?? "";
    return { container, password, api: new Rest(await urlOf(container, 3000), basicAuth("admin", password)) };
  }

  const inside = (script: string, ...args: string[]) =>
    docker("exec", node.container, "sh", "-c", script, "sh", ...args);
  const addFlow = (name: string, text: string) => inside('printf %s "$2" > "/flows/$1.yaml"', name, text);

  beforeAll(async () => {
    volumes = ["-v", `${await make(suite, "volume")}:/data`, "-v", `${await make(suite, "volume")}:/flows`];
    node = await startNode();
  });
  afterAll(suite.end);

  test("it makes a password, serves the UI and runs the examples, and not as root", async () => {
    expect(node.password).toHaveLength(32);
    expect((await new Rest(node.api.url).send("GET", "/runs")).status).toBe(401);
    expect(await (await fetch(node.api.url)).text()).toMatch(/<script [^>]*assets\//);
    // jq and archive load the packages that are not in the bundle.
    for (const flow of ["hello_world", "log_report", "jq", "archive"])
      expect(await node.api.run(flow), flow).toMatchObject({ state: "succeeded" });
    expect(await inside("id -u")).toBe("1000");
    expect(await inside("millrace start hello")).toContain("Hello, world.");
  });

  test("the orphans of steps are reaped", async () => {
    await addFlow("orphans", "steps:\n  - run: (sleep 0.01 &); (setsid sleep 0.2 >/dev/null 2>&1 &); sleep 0.05\n");
    const runs = await Promise.all(Array.from({ length: 30 }, () => node.api.run("orphans")));
    expect(new Set(runs.map(({ state }) => state))).toEqual(new Set(["succeeded"]));
    let left: string[] = [];
    await until(
      () => `the end of ${left}`,
      async () => {
        left = lines(await inside("ps -eo stat=,comm=")).filter((line) => /^Z|sleep/.test(line));
        return left.length === 0;
      },
    );
  });

  test("a backup goes through standard output, and restores into a new volume", async (context) => {
    const { total } = (await node.api.get("/runs")).pagination;
    const pipe = 'docker exec "$1" millrace backup - | docker run --rm -i -v "$2:/data" "$3" restore -';
    const volume = await make(context, "volume");
    expect(await run("sh", ["-c", pipe, "sh", node.container, volume, IMAGE])).toBe(`Restored ${total} runs.`);
  });

  test("a stop lets the running step finish, and a new container has the password and the history", async () => {
    await addFlow("held", "steps:\n  - id: hold\n    run: until [ -e /tmp/go ]; do sleep 0.1; done; echo finished\n");
    const before = node;
    const done = [(await before.api.run("hello_world")).id];
    const history = await historyOf(before.api, done);
    const held = await before.api.start("held");
    await until("the step", async () => (await before.api.attempts(held, "hold")).length > 0);

    const stopped = docker("stop", "--time=120", before.container);
    await until("the drain", async () => (await logsOf(before.container)).includes("stopping"));
    await inside("touch /tmp/go");
    await stopped;
    expect((await inspect(before.container)).State.ExitCode).toBe(0);

    node = await startNode();
    expect(node.password).toBe(before.password);
    expect(await historyOf(node.api, done)).toEqual(history);
    expect(await node.api.attempts(held, "hold")).toMatchObject([{ status: "succeeded" }]);
  });
});
