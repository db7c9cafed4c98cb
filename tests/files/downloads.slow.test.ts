import { createHash, randomBytes } from "node:crypto";
import { existsSync, readdirSync, readFileSync, renameSync, statSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Readable } from "node:stream";
import { Cluster } from "@millrace/testing/cluster";
import { scriptFlow } from "@millrace/testing/flows";
import { type Env, MILLRACE, Running } from "@millrace/testing/millrace";
import { scratch } from "@millrace/testing/scratch";
import { SuiteScope } from "@millrace/testing/suite-scope";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { Destination } from "../../apps/cli/src/files/destination.ts";
import { chain, Site } from "./support.ts";

// How people get at a run's files, once its worker is gone.

const MIB = 1024 * 1024;
const BIG = randomBytes(5 * MIB);
const ODD = 'a b/100% "ü"?#;%2F\r\n.html';

const MAKE = `echo scratch > notes; cd "$MILLRACE_ARTIFACTS_DIR"; mkdir -p reports 'a b' many
  echo total 9 > reports/day.txt; chmod 755 reports/day.txt; cp "$DAG_MARKS/big" big; : > empty
  echo '<b>odd</b>' > "$(cat "$DAG_MARKS/odd")"; echo latin > "$(printf 'caf\\351')"; echo "key=$TOKEN" > key
  ln -s reports/day.txt latest; ln -s "$PWD/reports" absolute; ln -s loop loop
  ln -s "$DAG_MARKS/odd" outside; ln -s ../work/notes sideways; seq 30 | split -l 1 - many/`;

const suite = new SuiteScope();
let site: Site;
let flow: string, id: string;
let others: Record<"script" | "off" | "loop" | "tooLarge", { flow: string; id: string }>;

beforeAll(async () => {
  site = await Site.open(suite, "folder", { MILLRACE_MAX_WORKSPACE_BYTES: String(6 * MIB) });
  writeFileSync(join(site.marks, "big"), BIG);
  writeFileSync(join(site.marks, "odd"), ODD);
  const worker = await site.worker("a", { TOKEN: "s3cret-token" });
  const run = async (flow: string) => ({ flow, id: (await site.run(flow)).id });
  const write = 'echo made > "$MILLRACE_ARTIFACTS_DIR/made"';
  site.write(scriptFlow("script", { write }));
  const secrets = [{ name: "TOKEN", provider: "env", key: "TOKEN" }];
  const [main, script, off, loop, tooLarge] = await Promise.all([
    run(site.yaml({ secrets, steps: chain(MAKE, "exit 1") })),
    run("script"),
    run(site.yaml({ workspace: false, steps: chain(write) })),
    run(site.yaml({ steps: [{ id: "each", foreach: { items: ["x"], steps: chain(write) } }] })),
    run(site.yaml({ steps: chain(write, 'seq 1500000 > "$MILLRACE_ARTIFACTS_DIR/large"', "exit 1") })),
  ]);
  ({ flow, id } = main);
  others = { script, off, loop, tooLarge };
  await worker.process.stop();
});
afterAll(suite.end);

const get = (path: string, headers = {}, method = "GET") =>
  fetch(`${site.url}/api/v1/runs/${id}/artifacts/${path}`, { headers, method });
const bytesOf = async (answer: Response) => Buffer.from(await answer.arrayBuffer());
const pathsOf = (files: { path: string }[]) => files.map(({ path }) => path);
const remote = (): Env => ({ MILLRACE_URL: site.url, MILLRACE_DATABASE_URL: "", MILLRACE_STORAGE_URL: "" });

/** Overwrites the chunk of the big file that begins at this byte, until the test ends. */
function damage(context, start: number) {
  const hash = createHash("sha256")
    .update(BIG.subarray(start, start + 2 * MIB))
    .digest("hex");
  const name = readdirSync(site.storeDir, { recursive: true, encoding: "utf8" }).find((each) => each.includes(hash));
  const path = join(site.storeDir, String(name));
  const good = readFileSync(path);
  writeFileSync(path, "damaged");
  context.onTestFinished(() => writeFileSync(path, good));
  return hash;
}

describe("REST", () => {
  test("lists artifacts in pages, by folder and by text", async () => {
    const all = await site.get(`/runs/${id}/artifacts`);
    expect(all).toMatchObject({ state: "stored", total: 41 });
    expect(all.artifacts).toContainEqual(expect.objectContaining({ path: "reports/day.txt", size: 8, kind: "file" }));
    const first = await site.get(`/runs/${id}/artifacts?limit=25`);
    const second = await site.get(`/runs/${id}/artifacts?limit=25&after=${first.next}`);
    expect([...first.artifacts, ...second.artifacts]).toEqual(all.artifacts);
    expect(second.next).toBeUndefined();
    expect((await site.get(`/runs/${id}/artifacts?path=many`)).total).toBe(30);
    expect((await site.get(`/runs/${id}/artifacts?path=man`)).total).toBe(0);
    expect(pathsOf((await site.get(`/runs/${id}/artifacts?search=DAY`)).artifacts)).toEqual(["reports/day.txt"]);
    expect((await site.send("GET", `/runs/${id}/artifacts?limit=0`)).body.error).toMatch(/^limit: /);
  });

  test("serves any name, encoded or not, with secrets masked and never as a page", async () => {
    for (const path of ["reports/day.txt", "reports%2Fday.txt"])
      expect(await (await get(path)).text()).toBe("total 9\n");
    expect(await (await get("key")).text()).toBe("key=************\n");
    expect(await (await get("empty")).text()).toBe("");
    expect(await site.get(`/runs/${id}/workspace/notes`)).toBe("scratch\n");
    const page = await get(encodeURIComponent(ODD));
    expect(await page.text()).toBe("<b>odd</b>\n");
    expect(Object.fromEntries(page.headers)).toMatchObject({
      "content-type": "application/octet-stream",
      "content-disposition": expect.stringMatching(/^attachment; filename="[\w ]+\.html"; filename\*=UTF-8''[\w%.]+$/),
      "content-security-policy": expect.stringMatching(/^sandbox; default-src 'none'/),
      "x-content-type-options": "nosniff",
    });
  });

  test("follows links only within the stored folder", async () => {
    for (const path of ["latest", "absolute/day.txt"]) expect(await (await get(path)).text()).toBe("total 9\n");
    for (const path of ["outside", "sideways", "loop", "reports", "..%2Fwork%2Fnotes", "nothing", "key/x"])
      expect([path, (await get(path)).status]).toEqual([path, 404]);
    expect((await site.get(`/runs/${id}/artifacts?path=sideways`)).artifacts).toEqual([
      { path: "sideways", kind: "symlink", size: 0, modifiedAt: expect.any(Number), target: "../work/notes" },
    ]);
  });

  test("serves ranges", async () => {
    const head = await get("big", {}, "HEAD");
    const etag = String(head.headers.get("etag"));
    expect([head.status, head.headers.get("content-length")]).toEqual([200, String(BIG.length)]);
    for (const [range, start, end] of [
      ["2097150-2097155", 2 * MIB - 2, 2 * MIB + 4],
      ["-3", BIG.length - 3, BIG.length],
      ["5242870-", BIG.length - 10, BIG.length],
      ["5242870-99999999999999999999", BIG.length - 10, BIG.length],
    ] as const) {
      const part = await get("big", { range: `bytes=${range}`, "if-range": etag });
      expect([part.status, part.headers.get("content-range")]).toEqual([206, `bytes ${start}-${end - 1}/5242880`]);
      expect(await bytesOf(part)).toEqual(BIG.subarray(start, end));
    }
    for (const headers of [{ range: "bytes=0-1", "if-range": '"old"' }, { range: "bytes=0-1,5-6" }])
      expect((await bytesOf(await get("big", headers))).equals(BIG)).toBe(true);
    const outside = await get("big", { range: "bytes=5242880-" });
    expect([outside.status, outside.headers.get("content-range")]).toEqual([416, "bytes */5242880"]);
    expect((await get("big", { "if-none-match": etag })).status).toBe(304);
  });

  test("names a damaged first chunk, and cuts the connection at a later one", async (context) => {
    const hash = damage(context, 2 * MIB);
    const cut = await get("big");
    expect(cut.status).toBe(200);
    await expect(cut.arrayBuffer()).rejects.toThrow();
    const refused = await get("big", { range: `bytes=${2 * MIB}-` });
    expect(refused.status).toBe(500);
    expect(await refused.json()).toEqual({ code: "BAD_CHUNK", error: expect.stringContaining(hash) });
  });

  test("answers 503 while the store is away, and still lists", async (context) => {
    renameSync(site.storeDir, `${site.storeDir} away`);
    context.onTestFinished(() => renameSync(`${site.storeDir} away`, site.storeDir));
    const answer = await get("big");
    expect([answer.status, (await answer.json()).code]).toEqual([503, "STORE_UNAVAILABLE"]);
    expect((await site.get(`/runs/${id}/artifacts`)).total).toBe(41);
  });

  test("has the artifacts of a script flow, of a loop's inner run, and of a run with no stored workspace", async () => {
    const [inner] = (await site.get(`/runs/${others.loop.id}/children`)).runs;
    for (const run of [others.script, inner, others.off])
      expect(await site.get(`/runs/${run.id}/artifacts/made`)).toBe("made\n");
    expect(await site.get(`/runs/${others.off.id}/workspace`)).toMatchObject({
      files: [],
      state: "off",
      note: expect.stringContaining("workspace: false"),
    });
  });

  test("says that a run of the previous release has no stored files", async () => {
    const { id, flow } = others.off;
    await site.query("update millrace.runs set rules = (rules::jsonb - 'workspace')::json where id = $1", id);
    expect(await site.get(`/runs/${id}/artifacts`)).toMatchObject({ artifacts: [], state: "untracked" });
    expect(await site.cluster.command(["artifacts", flow], remote())).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("a release that stored no files"),
    });
  });

  test("counts the stored bytes in the metrics", async () => {
    const [, bytes] = /^millrace_stored_bytes (\d+)$/m.exec(await (await fetch(`${site.url}/metrics`)).text()) ?? [];
    expect(Number(bytes)).toBeGreaterThan(BIG.length);
  });
});

describe.for([
  ["the database", (): Env => ({})],
  ["the API", remote],
] as const)("the command, through %s,", ([, env]) => {
  const artifacts = (...args: string[]) => site.cluster.command(["artifacts", flow, ...args], env());

  test("lists, prints and downloads", async (context) => {
    const folder = scratch(context);
    const script = `set -o pipefail; m() { "${process.execPath}" "${MILLRACE}" artifacts ${flow} big; }; m | sha256sum; m | head -c 1 | wc -c`;
    const [list, piped, saved] = await Promise.all([
      artifacts("./reports/"),
      new Running("bash", ["-ec", script], { env: { ...site.cluster.env, ...env() } }).ended,
      artifacts("-o", folder),
    ]);
    expect(list.stdout).toMatch(/^SIZE .*\n8 B .* reports\/day.txt\n$/);
    const sum = createHash("sha256").update(BIG).digest("hex");
    expect(piped).toEqual({ code: 0, stdout: expect.stringMatching(`^${sum} +-\n *1\n$`), stderr: "" });

    expect(saved).toMatchObject({ code: 0, stdout: `Saved 37 files to ${folder}.\n` });
    expect(saved.stderr).toContain("sideways is left out: it is a link to ../work/notes");
    expect(readFileSync(join(folder, "big")).equals(BIG)).toBe(true);
    expect(readFileSync(join(folder, ODD), "utf8")).toBe("<b>odd</b>\n");
    expect(readFileSync(Buffer.from(`${folder}/caf\xe9`, "latin1"), "utf8")).toBe("latin\n");
    expect(readFileSync(join(folder, "latest"), "utf8")).toBe("total 9\n");
    expect(statSync(join(folder, "reports/day.txt")).mode & 0o100).toBe(0o100);
  });

  test("names a damaged chunk, and leaves the earlier download as it was", async (context) => {
    const hash = damage(context, 2 * MIB);
    const folder = scratch(context, { big: "earlier" });
    const { code, stderr } = await artifacts("big", "-o", folder);
    expect([code, stderr]).toEqual([1, expect.stringMatching(`cannot download big: the chunk ${hash}.* is damaged`)]);
    expect([readdirSync(folder), readFileSync(join(folder, "big"), "utf8")]).toEqual([["big"], "earlier"]);
  });
});

describe("the command", () => {
  test("reads the workspace, and says what is not there", async () => {
    const [workspace, missing] = await Promise.all([
      site.cluster.command(["artifacts", flow, "--workspace", "--json", "-r", id], remote()),
      site.cluster.command(["artifacts", flow, "report"], remote()),
    ]);
    expect(JSON.parse(workspace.stdout)).toMatchObject([{ path: "notes", size: 8 }]);
    expect(missing).toMatchObject({ code: 1, stderr: expect.stringContaining('no file at "report"') });
  });

  test("writes nothing outside its folder, and nothing that it has not finished", async (context) => {
    const [folder, elsewhere] = [scratch(context), scratch(context)];
    symlinkSync(elsewhere, join(folder, "reports"));
    symlinkSync(join(elsewhere, "file"), join(folder, "file"));
    const destination = new Destination(folder);
    const save = (path: string) =>
      destination.save({ path, kind: "file", size: 4, modifiedAt: 0 }, Readable.from([Buffer.from("text")]));
    await expect(save("reports/day.txt")).rejects.toThrow("is a link or a file");
    await expect(save("../escaped")).rejects.toThrow("leads out");
    await save("file");
    expect(existsSync(join(elsewhere, "file"))).toBe(false);

    const unfinished = save("unfinished");
    destination.close();
    await expect(unfinished).rejects.toThrow();
    expect([readdirSync(folder).sort(), readdirSync(elsewhere)]).toEqual([["file", "reports"], []]);
  });
});

test("a folder that is not copied is told of after the run, and a retry without it is refused", async (context) => {
  const { flow, id } = others.tooLarge;
  const warning = /Its artifacts folder is only on worker a, because .*MILLRACE_MAX_WORKSPACE_BYTES/;
  expect((await site.get(`/runs/${id}`)).warnings).toEqual([expect.stringMatching(warning)]);
  expect((await site.get(`/runs/${others.script.id}`)).warnings).toEqual([]);
  const folder = scratch(context);
  const big = site.yaml({ steps: chain('seq 1500000 > "$MILLRACE_ARTIFACTS_DIR/large"') });
  const [status, saved, retry, start] = await Promise.all([
    site.cluster.command(["status", flow], remote()),
    site.cluster.command(["artifacts", flow, "-o", folder], remote()),
    site.cluster.command(["retry", flow], remote()),
    site.cluster.command(["start", big]),
  ]);
  expect(status.stdout).toMatch(warning);
  expect([saved.code, saved.stderr, readdirSync(folder)]).toEqual([1, expect.stringContaining("incomplete"), ["made"]]);
  expect(retry).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(
      /^millrace: cannot retry: the run's artifacts folder is gone: only worker a had it, .* a new run\n$/,
    ),
  });
  expect(start.stderr).toMatch(/succeeded in .*\n {2}warning: Its artifacts folder is only on worker /);
});

test("a backup carries the workspaces and artifacts that are in Postgres", async (context) => {
  const steps = chain(`cp ${site.marks}/big big; echo made > "$MILLRACE_ARTIFACTS_DIR/made"`, "exit 1");
  const flows = { "build.yaml": JSON.stringify({ dialect: 2, steps }) };
  const [old, fresh] = await Promise.all([Cluster.create(context, { flows }), Cluster.create(context, { flows })]);
  const [file, folder] = [join(scratch(context), "backup"), scratch(context)];
  await old.command(["start", "build"]);
  expect(await old.command(["backup", file])).toMatchObject({ code: 0 });
  expect(await fresh.command(["restore", file])).toMatchObject({ code: 0 });
  const [made] = await Promise.all([
    fresh.command(["artifacts", "build", "made"]),
    fresh.command(["artifacts", "build", "--workspace", "-o", folder]),
  ]);
  expect(made.stdout).toBe("made\n");
  expect(readFileSync(join(folder, "big")).equals(BIG)).toBe(true);
});
