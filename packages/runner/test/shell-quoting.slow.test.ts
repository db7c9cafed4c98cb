import { spawnSync } from "node:child_process";
import { readdirSync } from "node:fs";
import { makeFolder, removeFolder } from "@millrace/testing/scratch";
import fc from "fast-check";
import { afterAll, describe, expect, test } from "vitest";
import { fillForeignSource, fillShellSource, fillWords } from "../src/values/commands.ts";
import { stepEnvironment } from "../src/values/environment.ts";
import { type Evaluator, evaluate } from "../src/values/evaluate.ts";
import { runtime, written } from "../src/values/scope.ts";
import { evaluatorWith, newer } from "./evaluator.ts";

const folder = makeFolder({ "a.csv": "", "b.csv": "" });
afterAll(() => removeFolder(folder));

// Bash reads ~/.bashrc when its input is a socket, which Node's pipes are.
const stdio = ["ignore", "pipe", "pipe"];

async function run(shell: string, text: string, evaluator: Evaluator, byPrelude = false) {
  const { source, carriers } = await fillShellSource(text, evaluator, { oneLine: false });
  const env = {
    PATH: process.env.PATH,
    ...stepEnvironment(evaluator.scope, []),
    ...(!byPrelude && carriers.variables()),
  };
  const whole = (byPrelude ? carriers.prelude() : "") + source;
  const { stdout, stderr } = spawnSync(shell, ["-c", whole], { cwd: folder, env, encoding: "utf8", stdio });
  return stdout + stderr;
}

const exact = (value: string) => `[<${value}>]`;
const split = (value: string) =>
  `<${value}>`
    .split(/[ \t\n]+/)
    .map((word) => `[${word}]`)
    .join("");
const lines = (value: string) => `<${value}>\n`;

/** Source with `@` for the reference, and what it must print. */
const places: [source: string, want: (value: string) => string, only?: string][] = [
  ["printf '[%s]' \\<@\\>", split],
  ["for w in '<'@'>'; do printf '[%s]' \"$w\"; done", split],
  ["printf '[%s]' \"<@>\"", exact],
  ["printf '[%s]' '<@>'", exact],
  ["x=@; printf '[%s]' \"<$x>\"", exact],
  ["export x=@; printf '[%s]' \"<$x>\"", exact],
  ["printf '[%s]' \"$(printf %s '<@>')\"", exact],
  ['printf "[%s]" "`printf %s "<@>"`"', exact],
  ["printf '[%s]' \"`printf %s \\`echo '<'\\`'@>'`\"", exact],
  ['printf "[%s]" "<${NOPE:-@}>"', exact],
  ["f() { printf '[%s]' \"<@>\"; }; f # it's @", exact],
  ["case @ in @) printf '[%s]' \"<@>\";; esac", exact],
  ["cat <<END\n<@>\nEND", lines],
  ["cat <<'END'\n<@>\nEND", lines],
  ['cat <<-"END" | cat\n\t<@>\n\tEND\n', lines],
  ["cat <<\\END; printf '%s' '@.'\n<@> $x `y` \\\nEND", (value) => `<${value}> $x \`y\` \\\n${value}.`],
  ['sh -c \'printf "[%s]" "<@>"\'', exact],
  ["env -i bash -ec 'printf \"[%s]\" \\<@\\>'", split],
  ["sh -c 'printf \"[%s]\" '\\''<@>'\\'''", exact],
  ["x=%s; sh -c 'printf \\['\"$x\"'] \"<@>\"'", exact],
  ['trap \'printf "[%s]" "<@>"\' EXIT', exact],
  ["printf '[%s]' $'<@>'", exact, "bash"],
  ["cat <<< \\<@\\>", lines, "bash"],
  ["a=(\\<@\\>); for i in ${!a[*]}; do printf '[%s]' \"${a[i]}\"; done", split, "bash"],
  ['[[ @ == @ ]] && printf "[%s]" "<@>"', exact, "bash"],
];

const fragments = [
  ..."'\"`\\$;&|<>(){}[]*?#~!= \t\né-",
  "$(touch x)",
  "`touch x`",
  "; touch x",
  "\nEND\n",
  "\n_MILLRACE_END_\n",
  "${V}",
  "$HOME",
  "*.csv",
  "a",
  "2",
  "'\\''",
];
const hostile = fc.array(fc.constantFrom(...fragments), { maxLength: 8 }).map((parts) => parts.join(""));

describe.each(["sh", "bash"])("in %s", (shell) => {
  test.each(places.filter(([, , only]) => (only ?? shell) === shell))(
    "a run-time value stays text in %j",
    async (source, want) => {
      const forms = fc.constantFrom("${V}", "${J.v}", "${params.v}");
      const property = fc.asyncProperty(hostile, forms, fc.boolean(), async (value, form, byPrelude) => {
        const given = { V: value, J: JSON.stringify({ v: value }), "params.v": value };
        const evaluator = evaluatorWith({ given, ...(form === "${params.v}" && { syntax: newer }) });
        expect(
          await run(
            shell,
            source.replaceAll("@", () => form),
            evaluator,
            byPrelude,
          ),
        ).toBe(want(value));
        expect(readdirSync(folder)).toEqual(["a.csv", "b.csv"]);
      });
      await fc.assert(property, { seed: 20_310_506 + source.length, numRuns: 14 });
    },
  );

  const given = { V: "a b", EMPTY: "", N: "3", 1: "one", F: "x.tar.gz", MANY: "w ".repeat(40).concat("*") };
  test.each([
    ["echo '${V}' '$V' 'a $1' '${1}!' \\$V '\\$V x'", "${V} $V a $1 one! $V \\$V x\n"],
    ["f() { echo $1; }; f inner; echo $1", "inner\none\n"],
    ["sh -c 'echo $1' sh inner; sh -c 'echo $1'", "inner\none\n"],
    ["echo '${ZONE} ${V}' $ZONE", "${ZONE} a b north\n"],
    ["echo x ${EMPTY}#y; printf '[%s]' ${EMPTY} z", "x #y\n[z]"],
    ["echo $(( ${N} + $N + N )) ${F%%.*} ${F:2:3} ${#F} ${EMPTY:-$(echo no)}", "9 x tar 8 no\n"],
    ["echo $V.csv", "a b.csv\n"],
    ["set -- ${MANY}; echo $#", "41\n"],
  ])("%s", async (source, want) => {
    expect(await run(shell, source, evaluatorWith({ given, env: { ZONE: "north" } }))).toBe(want);
  });

  test("of a mixed value, only the written part globs, and only a default's own text is code", async () => {
    const evaluator = evaluatorWith({ given: { STAR: "*", BAD: "'; touch x; '" } });
    evaluator.scope.set("MIXED", await evaluate("*.csv ${STAR}.csv", evaluator), "filled");
    evaluator.scope.set("FILTER", await evaluate("echo '${BAD}' | tr x y", evaluator, { isSource: true }), "filled");
    expect(await run(shell, "echo ${MIXED}; ${FILTER}", evaluator)).toBe("a.csv b.csv *.csv\n'; touch y; '\n");
  });
});

test.each([
  "echo $(( ${V} + 1 ))",
  "echo $(($V))",
  "echo $((V + 1))",
  'echo "$(( "${V}" ))"',
  "(( ${V} > 1 ))",
  "for ((i = 0; i < ${V}; i++)); do :; done",
  '[[ "${V}" -gt 1 ]]',
  "echo ${a[${V}]}",
  "echo ${s:${V}}",
  "let x=${V}",
  "echo $[${V}]",
  "bash -c 'echo $(( ${V} ))'",
])("a value that is no number is refused in %s", async (source) => {
  for (const syntax of [undefined, newer]) {
    const filling = fillShellSource(source, evaluatorWith({ given: { V: "a[$(touch x)]" }, syntax }), {
      oneLine: true,
    });
    await expect(filling).rejects.toThrow(/^V stands in arithmetic.*pasteValues/);
  }
});

test("a number can end a range", async () => {
  expect(await run("bash", "echo {1..${N}}", evaluatorWith({ given: { N: "3" } }))).toBe("1 2 3\n");
});

test("where plain names are the shell's, scoped ones are still filled in, and can be escaped", async () => {
  const evaluator = evaluatorWith({ given: { V: "a", "params.v": "b" }, syntax: newer });
  const source = "V=c; echo $V '${params.v}' '\\${params.v}' \\${params.v} '${params.none}' '${env.V}'";
  expect(await run("sh", source, evaluator)).toBe("c b ${params.v} ${params.v} ${params.none} a\n");
});

test("a value too large for an environment is left out of it and filled in instead", async () => {
  const evaluator = evaluatorWith({ other: [["BIG", runtime("x".repeat(200_000)), "filled"]], syntax: newer });
  expect(stepEnvironment(evaluator.scope, [])).toEqual({});
  const { carriers } = await fillShellSource('echo "$BIG"', evaluator, { oneLine: true });
  expect(Object.values(carriers.variables())).toEqual(["x".repeat(200_000)]);
});

test("pasteValues makes a value source", async () => {
  expect(await run("sh", "echo ${V}", evaluatorWith({ given: { V: "a; echo b" }, pasteValues: true }))).toBe("a\nb\n");
});

test("another language gets plain and written values, and no others", async () => {
  const evaluator = evaluatorWith({
    given: { N: "4 2", Q: "a'b" },
    env: { E: "e" },
    other: [["W", written("it's"), "filled"]],
  });
  expect(await fillForeignSource("p('${N}', $W, $E, ${X})", evaluator, { oneLine: false })).toBe(
    "p('4 2', it's, $E, ${X})",
  );
  await expect(fillForeignSource("p('${Q}')", evaluator, { oneLine: false })).rejects.toThrow(
    /Q has.*environment.*pasteValues/,
  );
});

test("the words of a program stay whole, and the source of its sh -c is safe without an environment", async () => {
  const evaluator = evaluatorWith({ given: { V: "'; echo $HOME" }, env: { E: "e" } });
  const [program = "", ...rest] = await fillWords(
    ["sh", "-c", 'printf "[%s]" "${V}" $E "$1" "$2"', "sh", "${V}", "$X"],
    evaluator,
  );
  expect(spawnSync(program, rest, { encoding: "utf8" }).stdout).toBe("['; echo $HOME][e]['; echo $HOME][$X]");
});
