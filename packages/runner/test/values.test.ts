import { spawnSync } from "node:child_process";
import { MASK, secretMark } from "@millrace/model";
import { describe, expect, test } from "vitest";
import { parseDotenv } from "../src/values/dotenv.ts";
import { stepEnvironment, systemScope } from "../src/values/environment.ts";
import { evaluate, evaluateText } from "../src/values/evaluate.ts";
import { evaluateItems, splitItems } from "../src/values/items.ts";
import { documentJson, parseOutputFile, selected, storable } from "../src/values/outputs.ts";
import { neededBy, variableEntries } from "../src/values/root-entries.ts";
import { paramSchemaFaults } from "../src/values/schema.ts";
import { written } from "../src/values/scope.ts";
import { Vault } from "../src/values/vault.ts";
import { splitWords } from "../src/values/words.ts";
import { evaluatorWith, newer } from "./evaluator.ts";

const samePaths = { localPaths: async (text: string) => text };

describe("a value", () => {
  const J = '{"id": 12345678901234567890, "a": [{"b": "x y"}, 1.10], "in": "{\\"k\\": true}", "2": 0, "1": 0}';
  const given = { V: "`id` $E", J, L: '[{"n": "web"}]', "my-step.exitCode": "7" };
  test.each([
    ["$E/${E}x ${NOPE}$NOPE.", "e/ex ."],
    ["${V}", "`id` $E"],
    ["a`date`b $(date) \\$E \\`x\\` 5$ $$ ${{ x }}", "a<date>b $(date) $E `x` 5$ $$ ${{ x }}"],
    ["${J.id} ${J.a[0].b} ${J.a} ${J.gone.deeper} ${J.in.k}", '12345678901234567890 x y [{"b":"x y"},1.10] null true'],
    ["${L.[0].n} ${L[0].n} $J.a[1] $E.txt", "web web 1.10 e.txt"],
    ["${my-step.exitCode} ${NOPE-a.b} ${NOPE:-${E}`x`} ${E:-`false`}", "7 a.b e<x> e"],
  ])("%s", async (text, want) => {
    expect(await evaluateText(text, evaluatorWith({ given, env: { E: "e" } }))).toBe(want);
  });

  test("has the forms that bash has", async () => {
    const text =
      "${F#*.} ${F##*.} ${F%.*} ${F%%.*} ${F/a/o} ${F//a/o} ${F/#d/x} ${F/%z} ${F:5} ${F:2:-3} ${F: -2} ${#F} " +
      "${F#[a-d]?} ${F%[!a]} ${Z:-d} ${Z-d} ${Z:+p} ${Z+p} ${F:+p} ${U:=q}";
    const env = { F: "data.tar.gz", Z: "" };
    const bash = spawnSync("bash", ["--norc", "-c", `printf %s "${text}"`], {
      env: { ...env, PATH: process.env.PATH },
      encoding: "utf8",
    });
    expect(await evaluateText(text, evaluatorWith({ env }))).toBe(bash.stdout);
    expect(await evaluateText("${F^} ${F^^}", evaluatorWith({ env }))).toBe("Data.tar.gz DATA.TAR.GZ");
    await expect(evaluateText("${U:?set it}", evaluatorWith({}))).rejects.toThrow("U: set it");
  });

  test("remembers which of its parts came at run time", async () => {
    const value = await evaluate("a${V}$E`x`", evaluatorWith({ given, env: { E: "e" } }));
    expect(value.map(({ origin }) => origin)).toEqual(["written", "runtime", "written", "runtime"]);
  });

  test("keeps unknown names and backticks where the syntax says so", async () => {
    const given = { "context.run.id": "r1", "steps.a.outputs.x": '{"k": 1}', "a.output": '{"k": 1}' };
    const evaluator = evaluatorWith({ given, env: { E: "e" }, syntax: newer });
    const kept = "$NOPE ${NOPE:-x} `id` ${steps.a.outputs.x.k} ${a.output.none} ${env.NOPE}";
    expect(await evaluateText(`${kept} \${env.E} \${run.id} \${a.output.k}`, evaluator)).toBe(`${kept} e r1 1`);
    expect(await evaluateText("$(a ')' $(b)) `c`", evaluator, { runs: "all" })).toBe("<a ')' $(b)> <c>");
  });
});

test("a step gets the common system variables and those that it names", () => {
  const scope = systemScope(["PATH", "LC_ALL", "DAG_X", "TOKEN", "SITE"].map((name) => [name, written("v")]));
  expect(Object.keys(stepEnvironment(scope, ["SITE", "NOPE"]))).toEqual(["PATH", "LC_ALL", "DAG_X", "SITE"]);
});

test("only the entries that a path needs are evaluated ahead of it", () => {
  const entries = variableEntries(
    "env",
    Object.entries({ A: "1", B: "2", C: "$A/$D", D: "4" }).map(([name, value]) => ({ name, value })),
  );
  expect(neededBy(["${C}/x"], entries).map(({ name }) => name)).toEqual(["A", "C"]);
});

test("words are split with quotes removed and backticks whole", () => {
  expect(splitWords(`a "b \\"c" 'd e'f g\\ h \`x "y"\` \${V:-i j} ""`)).toEqual([
    "a",
    'b "c',
    "d ef",
    "g h",
    '`x "y"`',
    "${V:-i j}",
    "",
  ]);
  expect(() => splitWords("it's")).toThrow("never closes");
});

test("a dotenv file", () => {
  const { entries, badLines } = parseDotenv(
    `# x\n\nexport A = a#b # c\nB='$x\ny' # c\nC="q\\"\\n"\noops\nD=\nE= # c\nF=\`id\``,
  );
  expect(entries.map(({ name, value }) => `${name}:${value}`)).toEqual([
    "A:a#b",
    "B:$x\ny",
    'C:q"\n',
    "D:",
    "E:",
    "F:`id`",
  ]);
  expect(entries.filter(({ literal }) => literal)).toHaveLength(1);
  expect(badLines).toEqual([7]);
});

describe("items", () => {
  test.each([
    ['["a b", {"k": "c d"}, 12345678901234567890]', ["a b", '{"k":"c d"}', "12345678901234567890"]],
    ["a, 1\n\nb 2\n", ["a, 1", "b 2"]],
    ['"a, b" "c"', ["a, b", "c"]],
    ["a;b,c;d", ["a", "b,c", "d"]],
    [" a  b ", ["a", "b"]],
    ["", []],
  ])("of %j", (text, want) => {
    expect(splitItems(text, "best").map((item) => item.text)).toEqual(want);
  });

  test("can be split at every separator", () => {
    expect(splitItems("a;b, c|d", "all")).toHaveLength(4);
  });

  test("are parameter text if written, and one value if they came at run time", async () => {
    const evaluator = evaluatorWith({ given: { V: "x y", N: "A=1 B=2" } });
    const items = await evaluateItems(["a K=${V}", "${V}", "${N}", { K: "$V" }], evaluator);
    expect(items.map(({ params }) => params.map(({ name, value }) => `${name ?? ""}:${value}`))).toEqual([
      [":a", "K:x y"],
      [":x y"],
      ["A:1", "B:2"],
      ["K:x y"],
    ]);
  });
});

describe("outputs", () => {
  const declared = [
    { name: "a", type: "string" },
    { name: "j", type: "json" },
  ] as const;

  test("are lines and blocks", () => {
    expect(parseOutputFile("a=x=<<y\r\nj<<END\n[1,\n2]\nEND\n", [...declared])).toEqual({ a: "x=<<y", j: "[1,\n2]" });
  });

  test.each([
    ["a=1", '"j" was not written'],
    ["a=1\na=2", "twice"],
    ["b=1", "not declared"],
    ["j={", "not valid JSON"],
    ["a<<END\n1", 'no line "END"'],
    ["a=1\noops", "line 2"],
  ])("%j is refused", (text, fault) => {
    expect(() => parseOutputFile(text, [...declared])).toThrow(fault);
  });

  test("keep long numbers when decoded", () => {
    const json = documentJson("a: {id: 12345678901234567890, n: 2}", "yaml", "stdout");
    expect([".a.id", "a.n", ".b"].map((path) => storable(selected(json, path)))).toEqual([
      "12345678901234567890",
      2,
      null,
    ]);
  });
});

test("a schema names the parameter that does not fit", () => {
  const schema = { properties: { size: { type: "integer", maximum: 9 }, zip: { type: "string" } }, required: ["zip"] };
  expect(paramSchemaFaults(schema, Object.entries({ size: "9", zip: "123" }))).toEqual([]);
  expect(paramSchemaFaults(schema, [["size", "10"]]).join()).toMatch(/"zip".*size: 10 is greater/);
  const closed = { ...schema, additionalProperties: false };
  expect(paramSchemaFaults(closed, Object.entries({ zip: "1", other: "1" })).join()).toContain("other");
});

describe("a vault", () => {
  const secret = 'pl"um\n44\n';
  const keeper = async () => ({ nonce: "nonce", secrets: async () => [secret] });
  const vault = new Vault(samePaths);
  vault.add("run", "nonce", [secret, "", "run"]);

  test("stores no secret, also trimmed or inside JSON, and another worker fills it in again", async () => {
    const text = `${secret.trim()} ${JSON.stringify(JSON.stringify({ secret }))}`;
    const sealed = vault.seal(text);
    expect(sealed).not.toMatch(/um\W+n?44/);
    expect(await new Vault(samePaths).unseal(sealed, keeper)).toBe(text);
    expect(JSON.parse(await new Vault(samePaths).unsealJson({ sealed }, keeper))).toEqual({ sealed: text });
    expect(vault.mask(`a ${secret}`)).toBe(`a ${MASK}\n`);
  });

  test("fills in no mark that was made without its nonce", async () => {
    const other = new Vault(samePaths);
    other.add("run", "guess", ["x"]);
    const forged = other.seal("x") + secretMark("run.0:0");
    expect(await vault.unseal(forged, keeper)).toBe(forged);
  });
});
