import { execFile } from "node:child_process";
import { randomBytes } from "node:crypto";
import { appendFileSync, mkdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { makeFolder, removeFolder } from "@millrace/testing/scratch";
import { findTool } from "@millrace/testing/tools";

const FILES = 8;
const FILE_MB = 250;
const LIMIT_MB = 300;
const formats = ["tar", "tar.zst", "tar.gz"];
const millrace = fileURLToPath(new URL("../../dist/millrace.js", import.meta.url));

interface Cost {
  seconds: number;
  peakMb: number;
}

/** Creates and extracts 2 GB archives with `millrace start` and with GNU tar. It throws if memory passes the limit. */
export async function measureArchive(): Promise<string> {
  const missing = ["time", "tar", "zstd", "gzip", "diff"].filter((tool) => findTool(tool) === undefined);
  if (missing.length > 0) return `Archives were not measured: that needs GNU ${missing.join(", ")}.\n`;
  const folder = makeFolder();
  try {
    writeInput(join(folder, "in"));
    // The first start makes the database, which is no part of archiving.
    const idle = await runAction(folder, "log.write", { message: "ready" });
    const rows: string[] = [];
    for (const format of formats) rows.push(...(await measureFormat(folder, format)));
    return [
      "| archive | operation | Millrace | GNU tar | time ratio | Millrace's peak memory | tar's |",
      "| --- | --- | ---: | ---: | ---: | ---: | ---: |",
      ...rows,
      "",
      `Millrace's figures are those of a whole \`millrace start\`, which peaks at ${idle.peakMb} MB with no archive.`,
      "",
    ].join("\n");
  } finally {
    removeFolder(folder);
  }
}

/** Random bytes, so that the archive is as large as its contents in every format. */
function writeInput(folder: string): void {
  mkdirSync(folder);
  for (let file = 0; file < FILES; file++) {
    for (let written = 0; written < FILE_MB; written++) appendFileSync(join(folder, `part-${file}`), randomBytes(1e6));
  }
}

async function measureFormat(folder: string, format: string): Promise<string[]> {
  const archive = `archive.${format}`;
  const remove = (name: string): void => rmSync(join(folder, name), { recursive: true });
  const createdByTar = await timed(folder, ["tar", "-caf", archive, "in"]);
  remove(archive);
  const created = await runAction(folder, "archive.create", { source: "in", destination: archive });
  const size = `${(statSync(join(folder, archive)).size / 1e9).toFixed(1)} GB ${format}`;
  mkdirSync(join(folder, "out"));
  const extractedByTar = await timed(folder, ["tar", "-xf", archive, "-C", "out"]);
  remove("out");
  const extracted = await runAction(folder, "archive.extract", { source: archive, destination: "out" });
  await timed(folder, ["diff", "-r", "in", "out/in"]);
  remove("out");
  remove(archive);
  return [row(size, "create", created, createdByTar), row(size, "extract", extracted, extractedByTar)];
}

function row(archive: string, operation: string, ours: Cost, peer: Cost): string {
  if (ours.peakMb >= LIMIT_MB) throw new Error(`${archive}, ${operation}: ${ours.peakMb} MB is over ${LIMIT_MB} MB`);
  const times = [ours, peer].map(({ seconds }) => `${seconds.toFixed(1)} s`);
  const ratio = (ours.seconds / peer.seconds).toFixed(2);
  return `| ${[archive, operation, ...times, ratio, `${ours.peakMb} MB`, `${peer.peakMb} MB`].join(" | ")} |`;
}

function runAction(folder: string, action: string, settings: Record<string, string>): Promise<Cost> {
  writeFileSync(join(folder, "flow.yaml"), JSON.stringify({ working_dir: ".", steps: [{ action, with: settings }] }));
  return timed(folder, [process.execPath, millrace, "start", "flow.yaml"]);
}

async function timed(folder: string, words: string[]): Promise<Cost> {
  const env = { PATH: process.env.PATH, MILLRACE_HOME: join(folder, "home") };
  await promisify(execFile)("time", ["-o", "cost", "-f", "%e %M", ...words], { cwd: folder, env });
  const [seconds, peakKib] = readFileSync(join(folder, "cost"), "utf8").split(" ");
  return { seconds: Number(seconds), peakMb: Math.round((Number(peakKib) * 1024) / 1e6) };
}
