import { expect, test } from "vitest";
import { rowsOf } from "../src/files/csv.ts";
import { decodeText } from "../src/files/formats.ts";

const table = [
  ["name", "price"],
  ["Zoë", "1,5"],
];

test.for<[string, Buffer]>([
  ["commas and quotes", Buffer.from('name,price\nZoë,"1,5"\n')],
  ["a BOM, CRLF, semicolons and decimal commas", Buffer.from("\uFEFFname;price\r\nZoë;1,5\r\n\r\n")],
  ["tabs in UTF-16", Buffer.from("\uFEFFname\tprice\r\nZoë\t1,5", "utf16le")],
  ["Windows's encoding", Buffer.from("name;price\rZoë;1,5\r", "latin1")],
])("a table with %s is read", ([, bytes]) => {
  expect(rowsOf(decodeText(bytes, false) ?? "", false)).toEqual(table);
});

test("a sign in a quoted heading is no delimiter", () => {
  expect(rowsOf('"a;b;\nc",d\n1,2', false)).toEqual([
    ["a;b;\nc", "d"],
    ["1", "2"],
  ]);
});

test("a file that is cut shows no part of a character or of a row", () => {
  const text = decodeText(Buffer.from("name;price\nZoë;1,5\nZoë").subarray(0, -1), true) ?? "";
  expect(text).toMatch(/\nZo$/);
  expect(rowsOf(text, true)).toEqual(table);
});

test("a binary file is not text", () => {
  expect(decodeText(Buffer.from("PK\x03\x04\0\0"), false)).toBeNull();
});
