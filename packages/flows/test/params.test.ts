import { Refusal } from "@millrace/model";
import fc from "fast-check";
import { expect, test } from "vitest";
import { fieldFault } from "../src/fields.ts";
import { formatParams, givenParams, splitParamText } from "../src/params.ts";

test("text is words, each with or without a name", () => {
  expect(splitParamText('A=1 "b c" T=`expr 1 + 1` E= Q="x\\"y" http://h/?a=b')).toEqual([
    { name: "A", value: "1" },
    { value: "b c" },
    { name: "T", value: "`expr 1 + 1`" },
    { name: "E", value: "" },
    { name: "Q", value: 'x"y' },
    { value: "http://h/?a=b" },
  ]);
});

test("JSON keeps its digits and its text", () => {
  const json = '{"id": 12345678901234567890, "tags": ["a", 1.10], "s": "x,:y"}';
  expect(givenParams({ json })).toEqual({
    json,
    list: [
      { name: "id", value: "12345678901234567890" },
      { name: "tags", value: '["a",1.10]' },
      { name: "s", value: "x,:y" },
    ],
  });
  expect(givenParams({ json: ["a b", 2] }).list).toEqual([{ value: "a b" }, { value: "2" }]);
});

test("an argument that is not wholly NAME=value words is one parameter", () => {
  const { list } = givenParams({ args: ["T=annual report", 'A="x y" B=2', 'Q="open', "N="] });
  expect(list.map(({ name, value }) => `${name}:${value}`)).toEqual([
    "T:annual report",
    "A:x y",
    "B:2",
    'Q:"open',
    "N:",
  ]);
});

test.each([
  { text: '{"a": 1' },
  { text: 'A="open' },
  { json: 5 },
  { json: { a: "\0" } },
  { json: { "a=b": 1 } },
  { json: ["\ud800"] },
])("%j is refused", (input) => {
  expect(() => givenParams(input)).toThrow(Refusal);
});

test("formatted parameters read back unchanged", () => {
  const value = fc.string({ unit: fc.constantFrom(..."a \n\"'\\`=${}[]") });
  const params = fc.array(
    fc.record({ name: fc.constantFrom("A", "b_1"), value }, { requiredKeys: ["value"], noNullPrototype: true }),
  );
  fc.assert(
    fc.property(params, (list) => {
      expect(givenParams({ text: formatParams(list) }).list).toEqual(list);
    }),
    { seed: 7, numRuns: 500 },
  );
});

test.each([
  [{ required: true }, undefined, "is required"],
  [{ type: "integer" }, "1.5", "a whole number"],
  [{ type: "number", minimum: 2 }, "1e0", "at least 2"],
  [{ type: "integer", maximum: 9 }, "10", "at most 9"],
  [{ type: "boolean" }, "yes", "true or false"],
  [{ choices: ["a", "b"] }, "c", "one of a, b"],
  [{ minLength: 2 }, "😀", "at least 2 characters"],
  [{ pattern: "^v\\d" }, "x1", "match"],
  [{ required: true, default: "a" }, undefined, undefined],
  [{ type: "number", choices: ["1.0"], maximum: 1 }, "1", undefined],
])("a field %j given %j", (rules, value, fault) => {
  const found = fieldFault({ name: "f", type: "string", required: false, ...rules }, value);
  expect(found).toEqual(fault && expect.stringContaining(fault));
});
