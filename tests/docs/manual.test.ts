import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { Cluster } from "@millrace/testing/cluster";
import { MILLRACE, millrace, ROOT, Running } from "@millrace/testing/millrace";
import { Rest } from "@millrace/testing/rest";
import { scratch, writeFiles } from "@millrace/testing/scratch";
import { expect, test } from "vitest";
import { settingsTables } from "../../packages/settings/src/reference.ts";

const read = (page: string) => readFileSync(join(ROOT, page), "utf8");
const markdown = (files: string[]) => files.filter((file) => file.endsWith(".md"));
const manual = markdown(readdirSync(join(ROOT, "docs"), { recursive: true, encoding: "utf8" })).map(
  (file) => `docs/${file}`,
);
const blocks = (page: string, language: string) =>
  Array.from(read(page).matchAll(new RegExp(`^\`\`\`${language}\n(.*?)^\`\`\``, "gms")), ([, code = ""]) => code);

const anchorsOf = (page: string) =>
  Array.from(read(page).matchAll(/^#+ (.*)/gm), ([, title = ""]) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, "")
      .replaceAll(" ", "-"),
  );

test.for([...markdown(readdirSync(ROOT)), ...manual])("the links of %s lead somewhere", (page) => {
  const broken = Array.from(read(page).matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g)).filter(([, file, anchor]) => {
    const target = file ? join(dirname(page), file) : page;
    return !existsSync(join(ROOT, target)) || (anchor && !anchorsOf(target).includes(anchor));
  });
  expect(broken.map(([link]) => link)).toEqual([]);
});

test("the README lists every page", () => {
  expect(manual.filter((page) => dirname(page) === "docs" && !read("README.md").includes(`(${page})`))).toEqual([]);
});

test("the page of settings is up to date; `npx vitest run tests/docs -u` rewrites it", async () => {
  const [introduction] = read("docs/settings.md").split(/^(?=## Every command)/m);
  await expect(introduction + settingsTables()).toMatchFileSnapshot(join(ROOT, "docs/settings.md"));
});

test("the page of commands has every command", async (context) => {
  const { stdout } = await millrace(context, ["--help"]).ended;
  const commands = Array.from(stdout.matchAll(/^ {2}([a-z][\w|-]+) /gm), ([, names = ""]) => names.split("|")).flat();
  expect(commands).toContain("start");
  expect(commands.filter((name) => !new RegExp(`\`${name}[ \`]`).test(read("docs/cli.md")))).toEqual([]);
});

test("the flows and requests of the README and of the pages on script flows and the API work", async (context) => {
  const [flow = "", step = ""] = blocks("docs/script-flows.md", "bash");
  const cluster = await Cluster.create(context, {
    flows: { "sizes/flow.sh": flow, "sizes/steps/measure/step.sh": step },
  });
  writeFiles(cluster.flowsRoot, {
    "nightly.yaml": blocks("README.md", "yaml").join(""),
    "hello.yaml": read("examples/hello.yaml"),
  });
  const { url } = await cluster.up();
  const rest = new Rest(url);

  const sizes = await rest.run("sizes");
  expect(sizes.state).toBe("succeeded");
  expect((await rest.step(sizes.id, "size-bin")).fields.entries).toBeGreaterThan(0);
  expect((await rest.run("nightly")).state).toBe("succeeded");

  const requests = blocks("docs/api.md", "sh").join("").replaceAll("http://127.0.0.1:3000", url);
  expect(await new Running("bash", ["-ec", requests]).ended).toMatchObject({
    code: 0,
    stdout: expect.stringContaining("Hello, Ada."),
  });

  const { paths } = await rest.get("/openapi.json");
  const documented = manual.map(read).join("");
  expect(Object.keys(paths).filter((path) => !documented.includes(path.replace("/api/v1", "")))).toEqual([]);
});

test("the example of the page on files works", async (context) => {
  const cwd = scratch(context, {
    "totals.yaml": blocks("docs/files.md", "yaml").join(""),
    "bin/millrace": `#!/bin/sh\nexec "${process.execPath}" "${MILLRACE}" "$@"`,
  });
  const { env } = await Cluster.create(context);
  const commands = new Running("sh", ["-ec", blocks("docs/files.md", "sh").join("")], {
    cwd,
    env: { ...env, PATH: `${cwd}/bin:${process.env.PATH}` },
  });
  expect(await commands.ended).toMatchObject({ code: 0, stdout: expect.stringMatching(/\s1000\n$/) });
});
