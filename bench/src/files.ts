import { execFile } from "node:child_process";
import { readFileSync, statSync } from "node:fs";
import { basename, join } from "node:path";
import { pathToFileURL } from "node:url";
import { promisify } from "node:util";
import { scriptFlow } from "@millrace/testing/flows";
import { scratch, type TestScope, writeFiles } from "@millrace/testing/scratch";
import { SuiteScope } from "@millrace/testing/suite-scope";
import { findTool } from "@millrace/testing/tools";
import { against, interleaved, median, ms, secondsOf, table, times } from "./figures.ts";
import { contents, writeLargeFile, writeSmallFiles } from "./file-samples.ts";
import { Rig } from "./rig.ts";
import { peakMb } from "./usage.ts";
import { chain } from "./workloads.ts";

const CHAIN_STEPS = 200;
const LARGE_BYTES = 1e9;
const SMALL_FILES = 50_000;
const ROUNDS = 3;
/** A difference of 5% needs more of them. */
const CHAIN_ROUNDS = 9;
const CHANGES = 15;

async function inScope<T>(work: (scope: TestScope) => Promise<T>): Promise<T> {
  const scope = new SuiteScope();
  try {
    return await work(scope);
  } finally {
    await scope.end();
  }
}

function timeShell(cwd: string, command: string): Promise<number> {
  return secondsOf(() => promisify(execFile)("bash", ["-eo", "pipefail", "-c", command], { cwd }));
}

function megabytes(count: number, most: number, decimals: number): string {
  return `${count.toFixed(decimals)} MB (${count < most ? "goal" : "**misses**"} ${most})`;
}

/** Steps call this shell code to note the time. Between two steps, that takes in all that the engine does. */
function stamp(folder: string): string {
  return `date +%s.%N >>'${folder}/stamps'`;
}

function numbersIn(path: string): number[] {
  return readFileSync(path, "utf8").trim().split("\n").map(Number.parseFloat);
}

/** The seconds from each stamp to the next. */
function gapsIn(folder: string): number[] {
  const stamps = numbersIn(join(folder, "stamps"));
  return stamps.slice(1).map((time, index) => time - (stamps[index] ?? 0));
}

async function measureEmpty(scope: TestScope, steps: number): Promise<string> {
  const rig = await Rig.create(scope);
  await rig.cluster.worker();
  const stage = times(steps, (n) => ({ id: `s${n}`, name: "work", dependsOn: n === 0 ? [] : [`s${n - 1}`] }));
  for (const [name, rule] of Object.entries({ on: {}, off: { workspace: false } })) {
    rig.addFlow(`yaml_${name}`, { ...chain(steps, "/bin/true"), dialect: 2, ...rule });
    writeFiles(rig.cluster.flowsRoot, {
      ...scriptFlow(`script_${name}`, { work: "" }),
      [`script_${name}/steps/work/step.sh`]: "#!/bin/sh\n/bin/true\n",
      [`script_${name}/flow.yaml`]: JSON.stringify(rule),
    });
  }
  const rows: string[][] = [];
  for (const [kind, title, body] of [
    ["yaml", "YAML flow", {}],
    ["script", "Script flow", { input: { steps: stage } }],
  ] as const) {
    const measures = ["off", "on"].map((name) => () => rig.time([`${kind}_${name}`], steps, body));
    await interleaved(2, measures);
    const [off = 0, on = 0] = await interleaved(CHAIN_ROUNDS, measures);
    rows.push([title, ms(off / steps, 2), ms(on / steps, 2), against(on / off, 1.05)]);
  }
  const off =
    await rig.sql`select distinct flow_name from millrace.runs where rules->>'workspace' = 'false' order by 1`;
  if (off.map(({ flow_name }) => flow_name).join() !== "script_off,yaml_off")
    throw new Error(`the workspace was off in ${JSON.stringify(off)}`);
  return table([`A step in a chain of ${steps}`, "`workspace: false`", "Empty workspace", "Ratio"], rows);
}

interface Transfer {
  storeSeconds: number;
  restoreSeconds: number;
  storedBytes: number;
}

interface OwnTransfer extends Transfer {
  peakMb: number;
  appendedBytes: number;
}

/** Each round has a new store, since an old one would have the chunks already. */
async function transferOwn(scope: TestScope, source: string): Promise<OwnTransfer> {
  const [store, notes] = [scratch(scope), scratch(scope)];
  const rig = await Rig.create(scope, { MILLRACE_STORAGE_URL: pathToFileURL(store).href });
  const workers = await Promise.all(["a", "b"].map((site) => rig.cluster.worker({ MILLRACE_LABELS: `site=${site}` })));
  const noteSize = `du -sb '${store}' >>'${notes}/sizes'`;
  const steps = [
    ["a", `cp '${source}/data' . && sync && ${stamp(notes)}`],
    ["a", stamp(notes)],
    ["b", `${stamp(notes)} && cmp data '${source}/data' && ${noteSize} && echo one more line >>data`],
    ["b", noteSize],
  ].map(([site, run]) => ({ run, worker_selector: { site } }));
  rig.addFlow("transfer", { type: "chain", steps });
  await rig.time(["transfer"], steps.length);
  const [storeSeconds = 0, restoreSeconds = 0] = gapsIn(notes);
  const [storedBytes = 0, afterAppend = 0] = numbersIn(join(notes, "sizes"));
  const [checkpoint] = await rig.sql`select bytes from millrace.checkpoints where version = 2`;
  if (!checkpoint) throw new Error("the appended line was not stored");
  return {
    storeSeconds,
    restoreSeconds,
    storedBytes,
    peakMb: Math.max(...workers.map(({ process }) => peakMb(process.child.pid))),
    appendedBytes: afterAppend - storedBytes + checkpoint.bytes,
  };
}

/** Like Millrace, it syncs what it stores, and not what it restores. */
async function transferPeer(scope: TestScope, source: string): Promise<Transfer> {
  const folder = scratch(scope);
  await timeShell(folder, "sync");
  const storeSeconds = await timeShell(folder, `tar -C '${source}' -c data | zstd -q >packed; sync packed`);
  const restoreSeconds = await timeShell(folder, "zstd -dc packed | tar x");
  return { storeSeconds, restoreSeconds, storedBytes: statSync(join(folder, "packed")).size };
}

async function measureLarge(bytes: number): Promise<string> {
  const speeds: string[][] = [];
  const sizes: string[][] = [];
  for (const [title, content] of Object.entries(contents)) {
    const peer: Transfer[] = [];
    const own: OwnTransfer[] = [];
    await inScope(async (scope) => {
      const source = scratch(scope);
      writeLargeFile(join(source, "data"), bytes, content);
      for (let round = 0; round < ROUNDS; round += 1) {
        peer.push(await inScope((inner) => transferPeer(inner, source)));
        own.push(await inScope((inner) => transferOwn(inner, source)));
      }
    });
    const medians = (key: keyof Transfer): number[] => [peer, own].map((all) => median(all.map((each) => each[key])));
    for (const [way, key] of [
      ["stored", "storeSeconds"],
      ["restored", "restoreSeconds"],
    ] as const) {
      const [theirs = 0, ours = 0] = medians(key);
      speeds.push([`${title}, ${way}`, `${theirs.toFixed(2)} s`, `${ours.toFixed(2)} s`, against(ours / theirs, 2)]);
    }
    sizes.push([
      title,
      ...medians("storedBytes").map((size) => `${(size / 1e6).toFixed(0)} MB`),
      megabytes(Math.max(...own.map((each) => each.appendedBytes)) / 1e6, 10, 2),
      megabytes(Math.max(...own.map((each) => each.peakMb)), 300, 0),
    ]);
  }
  const file = `A file of ${(bytes / 1e6).toLocaleString("en")} MB`;
  return [
    table([file, "`tar` and `zstd`", "Millrace", "Ratio"], speeds),
    table([file, "Size with `zstd`", "Size in the store", "Stored for one more line", "Workers' peak memory"], sizes),
    "Both sync what they store, and neither syncs what it restores.\n",
  ].join("\n");
}

async function measureMany(scope: TestScope, count: number): Promise<string> {
  const folder = scratch(scope);
  const tree = join(folder, "tree");
  writeSmallFiles(tree, count);
  // The repository lies beside the files, so that it is no part of the workspace.
  const git = `GIT_CONFIG_GLOBAL=/dev/null git --git-dir='${folder}/git' --work-tree=.`;
  await timeShell(tree, `${git} init; ${git} add .; ${git} -c user.name=b -c user.email=b -c gc.auto=0 commit -qm all`);
  const rig = await Rig.create(scope);
  await rig.cluster.worker();

  const change = (notes: string): string => `echo more >>0/0 && ${stamp(notes)}`;
  const inFlow = (rule: object) => async (): Promise<number> => {
    const notes = scratch(scope);
    const changes = times(CHANGES, () => `cd tree && ${change(notes)}`);
    const steps = [`mv '${tree}' . && sync`, ...changes, `mv tree '${folder}'`].map((run) => ({ run }));
    const name = basename(notes);
    rig.addFlow(name, { type: "chain", ...rule, steps });
    await rig.time([name], steps.length);
    return median(gapsIn(notes));
  };
  const inShell = (command: string) => async (): Promise<number> => {
    const notes = scratch(scope);
    await timeShell(tree, `for _ in $(seq ${CHANGES}); do ${change(notes)}; ${command}; done`);
    return median(gapsIn(notes));
  };
  const [bare = 0, withGit = 0, off = 0, on = 0] = await interleaved(ROUNDS, [
    inShell("true"),
    inShell(`${git} status >/dev/null`),
    inFlow({ workspace: false }),
    inFlow({}),
  ]);
  const [peer, added] = [withGit - bare, on - off];
  return table(
    ["A step that changes", "`git status`", "Added by the workspace", "Ratio"],
    [[`One of ${count.toLocaleString("en")} files`, ms(peer), ms(added), against(added / peer, 3)]],
  );
}

/** What workspaces cost. `scale` multiplies every size; at 1, the temporary folder needs 5 GB. */
export async function measureFiles(scale: number): Promise<string> {
  const missing = ["tar", "zstd", "git"].filter((tool) => findTool(tool) === undefined);
  if (missing.length > 0) return `Files were not measured: that needs ${missing.join(", ")}.\n`;
  const scaled = (size: number): number => Math.ceil(size * scale);
  return [
    await inScope((scope) => measureEmpty(scope, scaled(CHAIN_STEPS))),
    await measureLarge(scaled(LARGE_BYTES)),
    await inScope((scope) => measureMany(scope, scaled(SMALL_FILES))),
  ].join("\n");
}
