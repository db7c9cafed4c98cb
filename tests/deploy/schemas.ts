import { execFile } from "node:child_process";
import { existsSync, renameSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { ROOT } from "@millrace/testing/millrace";
import { removeFolder, writeFiles } from "@millrace/testing/scratch";

const PACKAGES = [
  "kubernetes-models@5.1.0",
  "@kubernetes-models/keda@2.0.0",
  "@kubernetes-models/prometheus-operator@6.0.0",
];

export const SCHEMAS = join(ROOT, "node_modules/.cache/millrace/kubernetes-models-5.1.0");

/** Kubernetes's schemas are fetched on first use, since in the workspace every clone would pay for their size. */
export async function fetchSchemas() {
  if (existsSync(SCHEMAS)) return;
  const draft = `${SCHEMAS}.draft`;
  removeFolder(draft);
  // Or npm would take the workspace for its project.
  writeFiles(draft, { "package.json": "{}" });
  await promisify(execFile)("npm", ["install", "--ignore-scripts", ...PACKAGES], { cwd: draft, timeout: 180_000 });
  renameSync(draft, SCHEMAS);
}
