import type { SourceFile } from "@millrace/model";
import { type Limits, overLimit } from "@millrace/model";
import { Composer, CST, type Document, type ErrorCode, Lexer, Parser } from "yaml";
import type { Report } from "./report.ts";
import { LimitReached, resolveDocuments, tooDeep, tooManyNodes } from "./resolve.ts";
import { isNull, type Node } from "./tree.ts";

const QUOTE_IT = 'if a value holds ": " or starts with a sign, put it in quotes or write it below a "|"';

const cures: Partial<Record<ErrorCode, string>> = {
  TAB_AS_INDENT: "indent with spaces",
  BLOCK_AS_IMPLICIT_KEY: `check the indentation, and ${QUOTE_IT}`,
  MULTILINE_IMPLICIT_KEY: 'check the indentation, and that each key ends in ": "',
  BAD_SCALAR_START: "put the value in quotes",
  BAD_DQ_ESCAPE: "double the backslash, or use single quotes",
  UNEXPECTED_TOKEN: QUOTE_IT,
};

/** The documents of a file that are not empty, or undefined if it is not YAML within the limits. */
export function parseDocuments(file: SourceFile, limits: Limits, report: Report): Node[] | undefined {
  try {
    checkSize(file, limits);
    const documents = compose(file, limits);
    const faults = documents.flatMap((document) => document.errors);
    // Tabs confuse the parser about everything after them.
    const tabs = faults.filter(({ code }) => code === "TAB_AS_INDENT");
    let lineEnd = -1;
    for (const { code, message, pos } of tabs.length > 0 ? tabs : faults) {
      if (pos[0] <= lineEnd) continue;
      lineEnd = file.text.indexOf("\n", pos[0]) >>> 0;
      report.error(
        { file, offset: pos[0] },
        [`this is not valid YAML: ${message}`, cures[code] ?? []].flat().join("; "),
      );
    }
    if (faults.length > 0) return undefined;
    const contents = documents.map((document) => document.contents);
    return resolveDocuments(contents, file, limits, report).filter((node) => !isNull(node));
  } catch (error) {
    if (error instanceof LimitReached) return report.error({ file, offset: error.offset }, error.message);
    throw error;
  }
}

function compose(file: SourceFile, limits: Limits): Document.Parsed[] {
  // The library's own search for duplicate keys takes quadratic time.
  const composer = new Composer({ schema: "failsafe", uniqueKeys: false, merge: false, resolveKnownTags: false });
  // It makes an Error of each fault, and the stacks of 400,000 of them fill the heap.
  const { stackTraceLimit } = Error;
  Error.stackTraceLimit = 0;
  try {
    return [...composer.compose(tokensOf(file, limits), true, file.text.length)];
  } finally {
    Error.stackTraceLimit = stackTraceLimit;
  }
}

export function tooBig(bytes: number, limits: Limits): string {
  return `the file is too big, at ${bytes} bytes: ${overLimit(limits, "flowFileBytes")}`;
}

const VALUE_TOKENS = new Set([
  "scalar",
  "single-quoted-scalar",
  "double-quoted-scalar",
  "alias",
  "flow-seq-start",
  "flow-map-start",
]);
const ITEM_TOKENS = new Set(["seq-item-ind", "map-value-ind", "explicit-key-ind", "comma", "doc-start"]);

/** Counts nodes before any is built, since each takes hundreds of bytes. Neither count can be above the true one. */
function checkSize({ text }: SourceFile, limits: Limits): void {
  const bytes = Buffer.byteLength(text);
  if (bytes > limits.flowFileBytes) throw new LimitReached(0, tooBig(bytes, limits));
  if (text.length <= limits.yamlNodes) return;
  let values = 0;
  let items = 0;
  let previous = "";
  for (const lexeme of new Lexer().lex(text)) {
    const type = previous === CST.SCALAR ? "" : (CST.tokenType(lexeme) ?? "");
    previous = lexeme;
    if (VALUE_TOKENS.has(type)) values += 1;
    else if (ITEM_TOKENS.has(type)) items += 1;
    if (Math.max(values, items) > limits.yamlNodes) throw new LimitReached(0, tooManyNodes(limits));
  }
}

const MAX_STRAY_TOKENS = 1000;

/** Stops at nesting that would overflow the composer's stack. The exact limit is applied to the tree. */
function* tokensOf({ text }: SourceFile, limits: Limits): Generator<CST.Token> {
  const parser = new Parser();
  let strays = 0;
  for (const lexeme of new Lexer().lex(text)) {
    for (const token of parser.next(lexeme)) {
      yield token;
      if (token.type === "error" && ++strays > MAX_STRAY_TOKENS) return;
    }
    if (parser.stack.length > limits.yamlDepth + 3) throw new LimitReached(parser.offset, tooDeep(limits));
  }
  yield* parser.end();
}
