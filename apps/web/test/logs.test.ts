import { expect, test } from "vitest";
import { piecesOf, withoutCodes } from "../src/logs/ansi.ts";
import { LogBuffer } from "../src/logs/log-buffer.ts";

function linesOf(text: string, sliceBytes: number, buffer = new LogBuffer(), start = 0) {
  const bytes = Buffer.from(text);
  for (let at = 0; at < bytes.length; at += sliceBytes)
    buffer.append({ position: start + at, bytes: bytes.subarray(at, at + sliceBytes) });
  return Array.from({ length: buffer.count }, (_, index) => buffer.line(index));
}

test.for([1, 2, 3, 1000])("lines are the same in slices of %i bytes", (sliceBytes) => {
  const text = "grüße 🌊\r\n\n10%\r50%\r100%\r\n\x1b[31mred\nstill\x1b[0m\nopen";
  expect(linesOf(text, sliceBytes)).toEqual(["grüße 🌊", "", "100%", "\x1b[31mred", "\x1b[31mstill\x1b[0m", "open"]);
});

test("a tail drops the line that it cuts, and a gap is named", () => {
  const buffer = new LogBuffer();
  expect(linesOf("lf a line\nwhole\n", 100, buffer, 50)).toEqual(["whole"]);
  expect(linesOf("end\n", 100, buffer, 5066).join("|")).toMatch(/^whole\|\|\[5 kB are left out.*\|end$/);
});

test("an endless line is cut up, and loses nothing", () => {
  const lines = linesOf("x".repeat(10_000), 777);
  expect(lines.map(({ length }) => length)).toEqual([4000, 4000, 2000]);
});

test("colours become styles, and other codes go", () => {
  const line = "\x1b]0;title\x07\x1b[2K\x1b[1;32mok\x1b(B\x1b[m <b>";
  expect(withoutCodes(line)).toBe("ok <b>");
  expect(piecesOf(line)).toMatchObject([
    { text: "ok", style: { color: "var(--color-good)", fontWeight: 700 } },
    { text: " <b>", style: { color: undefined, fontWeight: undefined } },
  ]);
});
