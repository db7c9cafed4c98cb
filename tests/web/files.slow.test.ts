import { readFileSync } from "node:fs";
import { Rest } from "@millrace/testing/rest";
import { writeFiles } from "@millrace/testing/scratch";
import { SuiteScope } from "@millrace/testing/suite-scope";
import type { Page } from "playwright-core";
import { afterAll, beforeAll, expect, test } from "vitest";
import { chain, Site, type Worker, waitFor } from "../files/support.ts";
import { button, expectAccessible, link, runIs, sees, sharedBrowser } from "./browser.ts";

// The browser fails a test for any console error, and so for whatever the content security policy had to stop.

const SCRIPT = "console.error('a stored script ran')";
const REMOTE = "http://images.invalid/pixel.png";

const artifacts = {
  "a-report.md": `# Orders
**2,434** rows, see [the table](data/rows.csv) and [the site](https://site.invalid/).

| Region | Rows |
| --- | --- |
| North | 132 |

- a list

![A chart](data/chart.svg) ![A pixel](${REMOTE}) ![The API](/api/v1/flows)

[Click me](javascript:${encodeURIComponent(SCRIPT)}) <img src=x onerror="${SCRIPT}">

<script>${SCRIPT}</script>
`,
  "data/chart.svg": `<svg xmlns="http://www.w3.org/2000/svg" width="240" height="60" onload="${SCRIPT}">
    <script>${SCRIPT}</script><image href="${REMOTE}"/><path d="M0 50 80 20 160 40 240 5" fill="none" stroke="black"/></svg>`,
  "data/rows.csv": "\uFEFFregion;price\r\nNorth;1,5\r\n<b>South</b>;2,5\r\n",
  "deep.md": `${">".repeat(5000)} deep`,
  "many-cells.md": `${"|a".repeat(256)}\n${"|-".repeat(256)}\n${"a\n".repeat(256)}\n`.repeat(40),
  "page.html": `<h1>A page</h1><script>${SCRIPT}</script>`,
  "zeros.bin": "\0\0\0",
};

const suite = new SuiteScope();
const newPage = sharedBrowser(suite);
let site: Site;
let worker: Worker;
let id: string;

beforeAll(async () => {
  site = await Site.open(suite, "postgres", { MILLRACE_MAX_WORKSPACE_BYTES: "2000000" });
  worker = await site.worker("a");
  writeFiles(`${site.marks}/artifacts`, artifacts);
  const make =
    'echo scratch > notes; cd "$MILLRACE_ARTIFACTS_DIR"; cp -R "$DAG_MARKS/artifacts/." .; seq 200000 > long';
  ({ id } = await site.run(site.yaml({ steps: chain(make, "true") })));
});
afterAll(suite.end);

const previewOf = (page: Page) => page.getByRole("region", { name: "Preview" });
const row = (page: Page, path: string) => page.getByRole("region", { name: "Files" }).getByTitle(path);

test("artifacts are previewed and downloaded, and none of them acts as a page", async (context) => {
  const page = await newPage(context, { expected: /nested too deeply|too many elements/ });
  const preview = previewOf(page);
  await page.goto(`${site.url}/runs/${id}`);
  await link(page, "Files").click();
  await preview.getByRole("heading", { name: "Orders" }).waitFor();
  await expect.poll(() => preview.getByAltText("A chart").evaluate((image) => image.naturalWidth)).toBe(240);
  await sees(preview, `<script>${SCRIPT}</script>`);
  await sees(preview, "[Image not loaded: A pixel]");
  expect(await preview.getByRole("link").allTextContents()).toEqual(["the table", "the site"]);
  expect(await preview.locator("img, script, svg").count()).toBe(1);
  for (const colorScheme of ["dark", "light"] as const) {
    await page.emulateMedia({ colorScheme });
    await expectAccessible(page);
  }

  await link(preview, "the table").click();
  await preview.getByRole("columnheader", { name: "price" }).waitFor();
  expect(await preview.getByRole("cell").allTextContents()).toEqual(["North", "1,5", "<b>South</b>", "2,5"]);
  await row(page, "data/rows.csv").press("ArrowDown");
  await sees(preview, />>> deep/);
  const [answer] = await Promise.all([page.waitForResponse(/\/long$/), page.keyboard.press("ArrowDown")]);
  expect(answer.headers()["content-length"]).toBe("256000");
  await sees(page, "Only the first 256 kB are read");
  await row(page, "many-cells.md").click();
  await sees(preview, "|a|a");
  await row(page, "zeros.bin").click();
  await sees(page, "This file is not text");

  await row(page, "page.html").click();
  await sees(preview, artifacts["page.html"]);
  const [download] = await Promise.all([page.waitForEvent("download"), link(page, /Download/).click()]);
  expect(download.suggestedFilename()).toBe("page.html");
  expect(readFileSync(await download.path(), "utf8")).toBe(artifacts["page.html"]);
  await button(page, "Workspace").click();
  await sees(preview, "scratch");
  for (const path of ["page.html", "data/chart.svg"])
    await expect(page.goto(`${site.url}/api/v1/runs/${id}/artifacts/${path}`)).rejects.toThrow("Download is starting");
});

test("a viewer sees artifacts, and no workspace", async (context) => {
  const { token } = await new Rest(site.url).post("/tokens", { name: "reader", role: "viewer" });
  const page = await newPage(context, { extraHTTPHeaders: { authorization: `Bearer ${token}` } });
  await page.goto(`${site.url}/runs/${id}?view=files&area=workspace`);
  await row(page, "page.html").waitFor();
  expect(await button(page, "Workspace").count()).toBe(0);
});

test("thousands of files arrive while the run goes on, and what is not copied is told of", async (context) => {
  const page = await newPage(context, { expected: /409/ });
  const many = `${waitFor("go")}; cd "$MILLRACE_ARTIFACTS_DIR"; seq 5100 | split -l 1 -a 3 - part-`;
  const id = await site.start(site.yaml({ steps: chain(many, `${waitFor("end")}; seq 500000 > large`, "exit 1") }));
  await page.goto(`${site.url}/runs/${id}?view=files`);
  await sees(page, "No artifacts yet");
  site.mark("go");
  await sees(page, "The first 5,000 of 5,100 files");
  expect(await page.locator("*").count()).toBeLessThan(1500);
  await page.getByLabel("Filter by path").fill("part-hod");
  await sees(previewOf(page), /^5100\s*$/);

  site.mark("end");
  await runIs(page, "Failed");
  await sees(page, /^Its workspace is only on worker a, because/);
  await button(page, "Workspace").click();
  await sees(page, "These files are not stored");
  await worker.process.stop();
  await button(page, "Retry").click();
  await sees(page, /^Cannot retry: the run's workspace is gone: only worker a had it, .* start a new run$/);
});
