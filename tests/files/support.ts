import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import { pathToFileURL } from "node:url";
import { openEngine } from "@millrace/engine";
import { readContent } from "@millrace/files";
import { type Area, defaultFileSettings, defaultLimits } from "@millrace/model";
import { Cluster, type Server } from "@millrace/testing/cluster";
import { connectTo } from "@millrace/testing/database";
import type { Env } from "@millrace/testing/millrace";
import { Rest } from "@millrace/testing/rest";
import { startS3 } from "@millrace/testing/s3";
import { type Files, scratch, type TestScope, writeFiles } from "@millrace/testing/scratch";
import { SuiteScope } from "@millrace/testing/suite-scope";
import { findTool, needTools } from "@millrace/testing/tools";
import { until } from "@millrace/testing/until";
import type postgres from "postgres";
import { afterAll, beforeAll, beforeEach, expect, vi } from "vitest";

export const backEnds = ["postgres", "folder", "s3"] as const;
type BackEnd = (typeof backEnds)[number];

/** No lease runs out on a loaded machine, and the store is swept only when a test asks for that. */
const SETTINGS = { MILLRACE_HEARTBEAT_MS: "300", MILLRACE_LEASE_MS: "600000", MILLRACE_DRAIN_MS: "0" };

export interface Worker extends Server {
  dataDir: string;
}

/** An API and workers with separate homes. A worker has the label `site` and the variable `DAG_SITE` of its name. */
export class Site extends Rest {
  readonly cluster: Cluster;
  /** Steps leave marks here, and wait for them. They know it as `$DAG_MARKS`. */
  readonly marks: string;
  /** The folder of the store, if it is one. */
  storeDir = "";
  s3?: Awaited<ReturnType<typeof startS3>>;
  readonly #test: TestScope;
  readonly #sql: postgres.Sql;

  private constructor(test: TestScope, cluster: Cluster, url: string, marks: string) {
    super(url);
    this.#test = test;
    this.cluster = cluster;
    this.marks = marks;
    this.#sql = connectTo(cluster.databaseUrl);
    test.onTestFinished(() => this.#sql.end());
  }

  static async open(test: TestScope, backEnd: BackEnd = "postgres", env: Env = {}): Promise<Site> {
    const marks = scratch(test, {
      await: '#!/bin/sh\nuntil [ -e "$DAG_MARKS/$1" ]; do [ -d "$DAG_MARKS" ] || exit 9; sleep 0.03; done\n',
    });
    const storeDir = backEnd === "folder" ? join(scratch(test), "the store") : "";
    const s3 = backEnd === "s3" ? await startS3(test) : undefined;
    const store = s3?.env ?? { MILLRACE_STORAGE_URL: storeDir && pathToFileURL(storeDir).href };
    const cluster = await Cluster.create(test, { env: { ...SETTINGS, ...store, DAG_MARKS: marks, ...env } });
    return Object.assign(new Site(test, cluster, (await cluster.api()).url, marks), { storeDir, s3 });
  }

  async worker(name: string, env: Env = {}, dataDir = join(scratch(this.#test), `home of ${name}`)): Promise<Worker> {
    const own = {
      MILLRACE_WORKER_NAME: name,
      MILLRACE_LABELS: `site=${name}`,
      DAG_SITE: name,
      MILLRACE_DATA_DIR: dataDir,
    };
    // A step may leave folders that cannot be written to.
    this.#test.onTestFinished(() => void (existsSync(dataDir) && execFileSync("chmod", ["-R", "u+rwX", dataDir])));
    return { ...(await this.cluster.worker({ ...own, ...env })), dataDir };
  }

  /** Lets the lease of a worker that is dead or frozen run out. */
  async giveUp({ process }: Worker): Promise<void> {
    const lease = "interval '601 seconds'";
    await this.query(`update millrace.installation set steady_since = steady_since - ${lease};
      update millrace.workers set heartbeat_at = heartbeat_at - ${lease}, expires_at = expires_at - ${lease}
      where pid = ${process.child.pid}`);
  }

  /** Ends a worker and its machine. */
  async destroy(worker: Worker): Promise<void> {
    await worker.process.signal("SIGKILL");
    rmSync(worker.dataDir, { recursive: true, force: true, maxRetries: 5 });
    await this.giveUp(worker);
  }

  /** Writes a flow of the 2.x dialect, and returns its name. */
  yaml(...documents: object[]): string {
    const name = `flow_${randomBytes(4).toString("hex")}`;
    const text = documents.map((document, index) =>
      JSON.stringify(index === 0 ? { dialect: 2, ...document } : document),
    );
    this.write({ [`${name}.yaml`]: text.join("\n---\n") });
    return name;
  }

  write(files: Files): void {
    writeFiles(this.cluster.flowsRoot, files);
  }

  /** A name that no other test of this site has. */
  newMark(): string {
    return randomBytes(4).toString("hex");
  }

  mark(name: string): void {
    writeFiles(this.marks, { [name]: "" });
  }

  async untilMarked(name: string): Promise<void> {
    await until(`the mark ${name}`, () => existsSync(join(this.marks, name)));
  }

  read(name: string): string {
    return readFileSync(join(this.marks, name), "utf8");
  }

  async succeeds(runId: string): Promise<void> {
    const { state, error } = await this.ended(runId);
    expect([state, error]).toEqual(["succeeded", undefined]);
  }

  /** What a step's last attempt printed. */
  async printed(runId: string, step: string): Promise<string> {
    return this.get(`/runs/${runId}/steps/${step}/attempts/latest/stdout`);
  }

  /** Runs a flow that must succeed, and returns what its step `last` printed. */
  async printedBy(flow: string): Promise<string> {
    const id = await this.start(flow);
    await this.succeeds(id);
    return this.printed(id, "last");
  }

  async query(statement: string, ...values: string[]): Promise<postgres.Row[]> {
    return [...(await this.#sql.unsafe(statement, values))];
  }

  /** Has the store swept until the condition holds. */
  async sweepUntil(what: string, holds: () => Promise<boolean>): Promise<void> {
    await until(what, async () => {
      await this.query(
        "update millrace.chores set due_at = now() where name in ('files', 'external store', 'retention')",
      );
      return holds();
    });
  }

  /** The names of the chunks that the store really holds. */
  async storedChunks(): Promise<string[]> {
    if (this.s3) return (await this.s3.keys()).map((key) => key.split("/").at(-1) ?? "").sort();
    if (!this.storeDir)
      return (await this.query("select name from millrace.chunk_data")).map(({ name }) => name).sort();
    const files = readdirSync(this.storeDir, { recursive: true, withFileTypes: true }).filter((file) => file.isFile());
    return files.map(({ name }) => name).sort();
  }

  async overwriteChunk(name: string, text: string): Promise<void> {
    const paths = this.s3 ? await this.s3.keys() : this.storeDir ? readdirSync(this.storeDir, { recursive: true }) : [];
    const path = String(paths.find((each) => each.toString().endsWith(name)));
    if (this.s3) await this.s3.overwrite(path, text);
    else if (this.storeDir) writeFileSync(join(this.storeDir, path), text, "latin1");
    else
      await this.query(
        "update millrace.chunk_data set data = decode($2, 'hex') where name = $1",
        name,
        Buffer.from(text, "latin1").toString("hex"),
      );
  }

  /** The bytes that the store has of each file in a run's folder. */
  async storedFiles(runId: string, area: Area): Promise<Record<string, Buffer>> {
    const { env, databaseUrl: url } = this.cluster;
    const files = defaultFileSettings(env.MILLRACE_STORAGE_URL || undefined);
    // The S3 client reads its settings from the environment.
    for (const [name, value] of Object.entries(this.s3?.env ?? {}))
      if (name.startsWith("AWS_")) vi.stubEnv(name, value);
    const engine = await openEngine({
      url,
      connections: 1,
      heartbeatMs: 2000,
      leaseMs: 15_000,
      lostAttempts: 3,
      limits: defaultLimits,
      files,
    });
    try {
      const stored: Record<string, Buffer> = {};
      for (const [path, entry] of (await engine.files.list(runId, area)).entries)
        if (entry.kind === "file") stored[path] = await buffer(readContent(entry, engine.files.getChunk));
      return stored;
    } finally {
      vi.unstubAllEnvs();
      await engine.close();
    }
  }

  async storedBytes(): Promise<number> {
    return Number((await this.query("select sum(bytes) from millrace.stored_bytes"))[0]?.sum);
  }
}

/** Gives a suite one site with the workers `a` and `b`, which drops a workspace's stored copy right after a success. */
export function shareSite(backEnd: BackEnd, workerEnv: Env, onOpen: (site: Site) => void): void {
  const suite = new SuiteScope();
  beforeAll(async () => {
    if (backEnd === "s3" && !findTool("weed")) return;
    const site = await Site.open(suite, backEnd, { MILLRACE_KEEP_WORKSPACE_AFTER_SUCCESS_MS: "0" });
    await Promise.all([site.worker("a", workerEnv), site.worker("b", workerEnv)]);
    onOpen(site);
  });
  beforeEach((context) => needTools(context, ...(backEnd === "s3" ? ["weed"] : [])));
  afterAll(suite.end);
}

/** Keys of a step that runs on this worker. */
export const on = (site: string) => ({ worker_selector: { site } });

/** Shell for leaving a mark, and for waiting for one. */
export const mark = (name: string) => `touch "$DAG_MARKS/${name}"`;
export const waitFor = (name: string) => `"$DAG_MARKS/await" ${name}`;

/** Steps that each depend on the one before. The last has the id `last`. */
export function chain(...steps: (string | object)[]): object[] {
  const ids = steps.map((_, index) => (index === steps.length - 1 ? "last" : `s${index + 1}`));
  return steps.map((step, index) => ({
    id: ids[index],
    depends: ids.slice(Math.max(0, index - 1), index),
    ...(typeof step === "string" ? { run: step } : step),
  }));
}
