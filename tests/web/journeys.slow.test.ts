import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Cluster } from "@millrace/testing/cluster";
import { waitFor } from "@millrace/testing/flows";
import { Rest } from "@millrace/testing/rest";
import { scratch } from "@millrace/testing/scratch";
import { SuiteScope } from "@millrace/testing/suite-scope";
import type { Page } from "playwright-core";
import { afterAll, beforeAll, describe, expect, type TestContext, test } from "vitest";
import { button, expectAccessible, link, logOf, runIs, sees, sharedBrowser, throughDialog } from "./browser.ts";

// These are what people do all day, at the root of a server or under a base path, on two replicas of one cluster.

const TOKEN = "the-admin-token";
const PASSWORD = "correct horse";

const flows = {
  "talker.yaml": `params: [{ name: gate, type: string }]
steps:
  - id: talk
    run: |
      printf '\\033[31mred\\033[0m <img src=x onerror=alert(1)>\\n'
      ${waitFor("${params.gate}/one")}
      echo "a later line"
      echo "a complaint" >&2
      ${waitFor("${params.gate}/never")}
`,
  "cached.yaml": "steps: [{ id: work, run: echo worked, cache: true }]",
  "brittle.yaml": `params: [{ name: gate, type: string }]
steps:
  - { id: first, run: echo first ran }
  - { id: prepare, depends: first, run: 'seq 300 >&2; echo "disk is full" >&2; test -e \${params.gate}/mended' }
  - { id: last, depends: prepare, run: echo last ran }
`,
  "family.yaml": `steps:
  - { id: fan, action: dag.run, with: { dag: child, params: { n: "\${ITEM}" } }, parallel: [one, two] }
---
name: child
params: { n: none }
steps:
  - { id: speak, run: 'echo "child \${params.n} speaks"' }
`,
};

const suite = new SuiteScope();
const newPage = sharedBrowser(suite);
const urls = new Map<string, string>();
let cluster: Cluster;
let rest: Rest;

beforeAll(async () => {
  cluster = await Cluster.create(suite, { flows, env: { MILLRACE_TOKEN: TOKEN, MILLRACE_AUTH_PASSWORD: PASSWORD } });
  const [plain, prefixed] = await Promise.all([
    cluster.api(),
    cluster.api({
      MILLRACE_BASE_PATH: "/ops/mill",
      DAGU_UI_NAVBAR_TITLE: '<b>"Prod"</b>',
      DAGU_UI_NAVBAR_COLOR: "#7a1f1f",
    }),
    cluster.worker(),
  ]);
  urls.set("", plain.url).set("/ops/mill", `${new URL(prefixed.url).origin}/ops/mill`);
  rest = new Rest(plain.url, { authorization: `Bearer ${TOKEN}` });
});
afterAll(suite.end);

function testJourneys(base: "" | "/ops/mill", colorScheme: "light" | "dark"): void {
  const url = (path: string) => urls.get(base) + path;

  async function asAdmin(context: TestContext, path: string): Promise<Page> {
    const page = await newPage(context, { colorScheme });
    // At the root, where the cookie covers both replicas.
    await page.request.post(`${urls.get("")}/auth/login`, { data: { token: TOKEN } });
    await page.goto(url(path));
    return page;
  }

  test("a flow is created, edited, started and watched", async (context) => {
    const name = `${colorScheme} 100% größe`;
    const page = await asAdmin(context, "/");
    await link(page, "talker").waitFor();
    await expectAccessible(page);
    await throughDialog(page, "New flow", "Create", { Name: name });

    await page.getByRole("textbox", { name: `Text of ${name}.yaml` }).click();
    await page.keyboard.press("ControlOrMeta+End");
    await page.keyboard.insertText('  - id: shout\n    run: echo "$GREETING!"\n    depe');
    await page.keyboard.press("Control+Space");
    await page.getByRole("option", { name: /^depends/ }).click();
    await page.keyboard.insertText("nothing");
    await sees(page.getByRole("region", { name: "Problems" }), /"nothing", which is not a step/);
    await expectAccessible(page);
    for (const _ of "nothing") await page.keyboard.press("Backspace");
    await page.keyboard.press("Control+Space");
    await page.getByRole("option", { name: /^count/ }).click();
    await sees(page.getByRole("region", { name: "Preview" }), "shout");
    await page.keyboard.press("ControlOrMeta+s");
    await sees(page, /^Saved$/);
    expect(readFileSync(join(cluster.flowsRoot, `${name}.yaml`), "utf8")).toMatch(/depends: count$/);

    await page.reload();
    await throughDialog(page, "Start", "Start", { who: "O'Brien $HOME" });
    await runIs(page, "Succeeded");
    await sees(logOf(page), "Hello, O'Brien $HOME!");
    expect(page.url().startsWith(url("/runs/"))).toBe(true);
  });

  test("a cached step links to the run that made it, and the Start form can bypass the cache", async (context) => {
    await rest.run("cached");
    const { id } = await rest.run("cached");
    const maker = (await rest.step(id, "work")).cachedFrom;
    const page = await asAdmin(context, `/runs/${id}?step=work`);
    await sees(page.getByRole("region", { name: "Steps" }), /^cached$/);
    await link(page, "an earlier run").click();
    await page.waitForURL(url(`/runs/${maker}`));

    await page.goto(url("/flows/cached"));
    await button(page, "Start").click();
    await page.getByLabel("even if the cache has its result").check();
    await page.getByRole("dialog").getByRole("button", { name: "Start" }).click();
    await runIs(page, "Succeeded");
    const bypassing = new URL(page.url()).pathname.split("/").at(-1) ?? "";
    expect((await rest.step(bypassing, "work")).cachedFrom).toBeUndefined();
  });

  test("a log is followed, searched and downloaded, and its run is stopped", async (context) => {
    const gate = scratch(context);
    const page = await asAdmin(context, `/runs/${await rest.start("talker", { params: { gate } })}?step=talk`);
    await sees(logOf(page), "<img src=x onerror=alert(1)>");
    const colourOf = (text: string) =>
      logOf(page)
        .getByText(text)
        .first()
        .evaluate((span) => getComputedStyle(span).color);
    expect(await colourOf("red")).not.toBe(await colourOf("<img"));
    expect(await logOf(page).locator("img").count()).toBe(0);

    writeFileSync(join(gate, "one"), "");
    await sees(logOf(page), "a later line");
    await page.getByRole("searchbox", { name: "Search the log" }).fill("RED <img");
    await sees(page, "1 of 1");
    expect(await logOf(page).locator("mark").allTextContents()).toEqual(["red", " <img"]);
    await link(page, /^stderr/).click();
    await sees(logOf(page, "stderr"), "a complaint");
    const [download] = await Promise.all([page.waitForEvent("download"), link(page, "Download the log").click()]);
    expect(readFileSync(await download.path(), "utf8")).toBe("a complaint\n");

    await throughDialog(page, "Stop", "Stop");
    await runIs(page, "Aborted");
  });

  test("a failed run opens on its cause; steps are marked and retried", async (context) => {
    const gate = scratch(context);
    const { id } = await rest.run("brittle", { params: { gate } });
    const page = await asAdmin(context, `/runs/${id}`);
    const cause = logOf(page, "stderr").getByText("disk is full");
    await expect.poll(async () => (await cause.boundingBox())?.y, { timeout: 60_000 }).toBeLessThan(720);
    // The engine's own preparation has the same key as this step.
    const [download] = await Promise.all([page.waitForEvent("download"), link(page, "Download the log").click()]);
    expect(readFileSync(await download.path(), "utf8")).toMatch(/disk is full\n$/);
    await expectAccessible(page);

    await button(page, "Mark as succeeded").click();
    await button(page, "Mark as failed").waitFor();
    await button(page, "Retry").click();
    await runIs(page, "Succeeded");
    const attempts = () =>
      Promise.all(["first", "prepare", "last"].map(async (step) => (await rest.attempts(id, step)).length));
    expect(await attempts()).toEqual([1, 1, 1]);

    writeFileSync(join(gate, "mended"), "");
    await button(page, "Mark as failed").click();
    await runIs(page, "Failed");
    await button(page, "Retry").click();
    await runIs(page, "Succeeded");
    expect(await attempts()).toEqual([1, 2, 2]);
    await page.getByLabel("Attempt", { exact: true }).selectOption({ label: "Attempt 1: failed" });
    await sees(page, "Exited with code 1");
  });

  test("a child run is opened, and leads back up", async (context) => {
    const { id } = await rest.run("family");
    const page = await asAdmin(context, `/runs/${id}`);
    await link(page, /n=two/).click();
    await sees(logOf(page), "child two speaks");
    await link(page, /^Parent run/).click();
    await link(page, /n=one/).waitFor();
    expect(page.url().startsWith(url(`/runs/${id}`))).toBe(true);
  });

  test("a viewer logs in, sees no controls, and signs out", async (context) => {
    const { token } = await rest.post("/tokens", { name: `vera-${colorScheme}`, role: "viewer" });
    const { id } = await rest.run("brittle", { params: { gate: scratch(context) } });
    const page = await newPage(context, { colorScheme, expected: /status of 401/ });
    await page.goto(url(`/runs/${id}`));
    await page.getByLabel("User name").fill("admin");
    await page.getByLabel("Password").fill("wrong");
    await button(page, "Log in").click();
    await page.getByRole("alert").waitFor();
    await expectAccessible(page);
    await button(page, "Use a token instead").click();
    await page.getByLabel("Token").fill(token);
    await button(page, "Log in").click();

    await sees(logOf(page, "stderr"), "disk is full");
    await link(page, base ? '<b>"Prod"</b>' : "Millrace").waitFor();
    expect(await page.evaluate("document.cookie")).toBe("");
    const controls = page.getByRole("button", { name: /^(Retry|Mark|Run again|Start|Save|Rename|Delete)/ });
    expect(await controls.count()).toBe(0);
    await link(page, "brittle").click();
    await link(page, "Source").click();
    await sees(page, "Read-only");
    expect(await controls.count()).toBe(0);

    await button(page, "Sign out").click();
    await page.getByLabel("User name").fill("admin");
    await page.getByLabel("Password").fill(PASSWORD);
    await button(page, "Log in").click();
    await button(page, "Rename").waitFor();
  });
}

describe("at the root, in the light theme", () => testJourneys("", "light"));
describe("under a base path, in the dark theme", () => testJourneys("/ops/mill", "dark"));
