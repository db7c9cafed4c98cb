import { readdir, readFile } from "node:fs/promises";
import { basename, join } from "node:path";
import { decodeText, type FlowEntry, statOf, UNSTORABLE } from "@millrace/flows";
import { type Limits, overLimit, Refusal } from "@millrace/model";
import { findFlow } from "../operations/flows.ts";
import type { Services } from "../services.ts";
import { changing, replaceFile, versionOf, whyReadOnly } from "./disk.ts";

/** Other files in a flow's folder may hold data or credentials, which are not for every viewer. */
const CODE = /^flow\.yaml$|^[^.].*\.(sh|bash|py|[cm]?js|ts|rb|pl|sql|jq|awk|md)$/;

export interface FileAddress {
  flow: string;
  /** This is one of `fileNames`. It defaults to the first. */
  file?: string;
}

export interface FlowFile {
  name: string;
  text: string;
  /** A save names the version that it replaces. */
  version: string;
  /** Why it cannot be saved. */
  readOnly: string | null;
}

async function namesIn(folder: string): Promise<string[]> {
  return (await readdir(folder).catch(() => [])).filter((name) => !name.startsWith(".")).sort();
}

/** A YAML flow's file, or the code in a script flow's folder and in those of its steps. */
export async function fileNames({ kind, path }: FlowEntry): Promise<string[]> {
  if (kind === "declared") return [basename(path)];
  const folders = ["", ...(await namesIn(join(path, "steps"))).map((step) => `steps/${step}/`)];
  const code = async (folder: string): Promise<string[]> =>
    (await namesIn(join(path, folder))).filter((name) => CODE.test(name)).map((name) => folder + name);
  return [...new Set(["flow.sh", ...(await Promise.all(folders.map(code))).flat()])];
}

/** The name is only compared with the flow's own file names, so it cannot escape the flow's folder. */
export async function locate(
  { catalog }: Services,
  { flow, file }: FileAddress,
): Promise<{ name: string; path: string }> {
  const entry = await findFlow(catalog, flow);
  const name = (await fileNames(entry)).find((each) => file === undefined || each === file);
  if (name === undefined) throw new Refusal("not_found", "NOT_FOUND", `"${flow}" has no file "${file}"`);
  return { name, path: entry.kind === "declared" ? entry.path : join(entry.path, name) };
}

export function requireFit(name: string, bytes: number, limits: Limits): void {
  if (bytes > limits.flowFileBytes)
    throw new Refusal(
      "too_large",
      "LIMIT_EXCEEDED",
      `${name} has ${bytes} bytes; ${overLimit(limits, "flowFileBytes")}`,
    );
}

async function bytesOf(path: string, limits: Limits): Promise<Buffer> {
  const stats = await statOf(path);
  if (!stats?.isFile()) throw new Refusal("not_found", "NOT_FOUND", `${basename(path)} is not a file that can be read`);
  requireFit(basename(path), stats.size, limits);
  return readFile(path);
}

export async function readFlowFile(services: Services, address: FileAddress): Promise<FlowFile> {
  const { flowsRoot, limits } = services.settings;
  const { name, path } = await locate(services, address);
  const bytes = await bytesOf(path, limits);
  return {
    name,
    text: decodeText(bytes, name),
    version: versionOf(bytes),
    readOnly: await whyReadOnly(flowsRoot, path),
  };
}

export function saveFlowFile(
  services: Services,
  address: FileAddress,
  text: string,
  version: string,
): Promise<FlowFile> {
  const { flowsRoot, limits } = services.settings;
  if (UNSTORABLE.test(text)) throw new Refusal("invalid", "INVALID_REQUEST", "the text holds a NUL or broken Unicode");
  return services.engine.flows.edit(async () => {
    const { name, path } = await locate(services, address);
    const old = await bytesOf(path, limits);
    if (versionOf(old) !== version)
      throw new Refusal(
        "conflict",
        "FILE_CHANGED",
        `someone else has changed ${name} since you opened it; nothing was saved`,
      );
    // YAML keeps its line ends, so that a diff shows only the edit. No script runs with CRLF.
    const keepsCrlf = /\.ya?ml$/i.test(name) && old.includes("\r\n");
    const bytes = Buffer.from(keepsCrlf ? text.replace(/\r?\n/g, "\r\n") : text);
    requireFit(name, bytes.length, limits);
    await changing(flowsRoot, path, () => replaceFile(path, bytes));
    return { name, text, version: versionOf(bytes), readOnly: null };
  });
}
