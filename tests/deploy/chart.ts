import { existsSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { parseAllDocuments } from "yaml";
import { run } from "./programs.ts";
import { SCHEMAS } from "./schemas.ts";

/** Whatever the chart rendered. Tests say what they expect of it. */
export type Manifest = ReturnType<typeof JSON.parse>;

export const CHART = "helm/millrace";

export function helm(...args: string[]): Promise<string> {
  // So that no test can reach a cluster of whoever runs it.
  return run("helm", args, { KUBECONFIG: "/dev/null", HELM_NAMESPACE: "flows" });
}

export function values(name: string): string[] {
  return ["--values", `tests/deploy/values/${name}.yaml`];
}

export function render(...args: string[]): Promise<Manifest[]> {
  return renderChart(CHART, args);
}

export async function renderChart(chart: string, args: string[]): Promise<Manifest[]> {
  // Kubernetes reads YAML 1.1, in which `on` and `no` are not text.
  const documents = parseAllDocuments(await helm("template", "millrace", chart, ...args), { version: "1.1" });
  const [fault] = documents.flatMap((document) => document.errors);
  if (fault) throw fault;
  return documents.map((document) => document.toJS()).filter(Boolean);
}

export function find(manifests: Manifest[], kind: string, name: string): Manifest {
  const found = manifests.find((each) => each.kind === kind && each.metadata.name === name);
  if (!found) throw new Error(`the chart has no ${kind} named ${name}`);
  return found;
}

export function podOf(manifest: Manifest): Manifest {
  return manifest.kind === "Pod" ? manifest : manifest.spec?.template;
}

function pathsIn(value: unknown, path: string): string[] {
  if (typeof value !== "object" || value === null) return [];
  return Object.entries(value).flatMap(([key, inner]) => [`${path}/${key}`, ...pathsIn(inner, `${path}/${key}`)]);
}

function noteReads(value: unknown, path: string, read: Set<string>): unknown {
  if (typeof value !== "object" || value === null) return value;
  const get = (target: object, key: string | symbol) => {
    read.add(`${path}/${String(key)}`);
    return noteReads(Reflect.get(target, key), `${path}/${String(key)}`, read);
  };
  return new Proxy(value, { get });
}

/** Throws unless it fits its schema. Schemas allow any other key, so a key that the check never read counts as a fault. */
export async function validate(manifest: Manifest): Promise<void> {
  const files = ["kubernetes-models", "@kubernetes-models/keda", "@kubernetes-models/prometheus-operator"].map((name) =>
    join(SCHEMAS, "node_modules", name, manifest.apiVersion, `${manifest.kind}.js`),
  );
  const file = files.find(existsSync);
  if (!file) throw new Error(`there is no schema for ${manifest.apiVersion} ${manifest.kind}`);
  const { prototype } = (await import(pathToFileURL(file).href))[manifest.kind];
  const read = new Set<string>();
  prototype.validate.call(noteReads(manifest, "", read));
  const unknown = pathsIn(manifest, "").filter((path) => !read.has(path));
  if (unknown.length > 0)
    throw new Error(`${manifest.kind} ${manifest.metadata.name} has the unknown key ${unknown[0]}`);
}
