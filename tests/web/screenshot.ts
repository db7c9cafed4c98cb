import { join } from "node:path";
import { millrace, ROOT } from "@millrace/testing/millrace";
import { Rest } from "@millrace/testing/rest";
import { scratch } from "@millrace/testing/scratch";
import { SuiteScope } from "@millrace/testing/suite-scope";
import { findTool } from "@millrace/testing/tools";
import { chromium } from "playwright-core";

// Retakes the README's picture: a real run of the flow in `showcase`, which fails for one region.

const executablePath = findTool("chromium");
if (!executablePath) throw new Error("the screenshot needs chromium on the PATH");

const scope = new SuiteScope();
try {
  const flags = ["--port", "0", "--flows-root", join(import.meta.dirname, "showcase")];
  const server = millrace(scope, ["up", ...flags], { env: { MILLRACE_HOME: scratch(scope) } });
  await server.says(/the worker is ready/);
  const rest = new Rest(await server.says(/"url":"([^"]+)"/));
  const { id } = await rest.run("orders-nightly", { params: { region: "south" } });

  const browser = await chromium.launch({ executablePath });
  scope.onTestFinished(() => browser.close());
  const page = await browser.newPage({ viewport: { width: 1360, height: 820 }, deviceScaleFactor: 1.5 });
  await page.goto(`${rest.url}/runs/${id}`);
  await page.getByText("already exists").waitFor();
  await page.getByRole("button", { name: "Zoom in" }).waitFor();
  await page.screenshot({ path: join(ROOT, "docs/images/screenshot.png") });
} finally {
  await scope.end();
}
