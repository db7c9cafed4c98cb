import { type Command, forEachChild, type HereDoc, parse, type SyntaxNode, type Word } from "unbash";
import { shellSourceIndex } from "../words.ts";

/** What a shell does with an expansion: splits it into `words`, takes it as one `word`, as `quoted`, or as a `number`. */
type Place = "words" | "word" | "quoted" | "number";

export interface Position {
  place: Place;
  /** `$1` belongs to a function, or to an inner shell with arguments. */
  ownArguments: boolean;
}

interface Range {
  pos: number;
  end: number;
}

export interface Visitor {
  /** Says whether it has replaced the whole expansion. */
  expansion(start: number, at: Position): boolean;
  /** A variable that arithmetic reads without a `$`. */
  arithmeticName(name: string): void;
  singleQuotes(range: Range, at: Position): void;
  quotedHereDoc(hereDoc: HereDoc, at: Position): void;
  /** Single-quoted text that is run as source: by an `inner` shell, or else by this one. */
  source(word: Word, pieces: (Range & { value: string })[], inner: boolean, at: Position): void;
  /** Backticks with escapes in them, whose command is no slice of the source. */
  escapedBackticks(range: Range, command: string, at: Position): void;
}

function isStatic(node: SyntaxNode): boolean {
  if (node.type === "Word" || node.type === "DoubleQuoted") return (node.parts ?? []).every(isStatic);
  return node.type === "Literal" || node.type === "SingleQuoted";
}

function isArithmeticTest(operator: string): boolean {
  return /^-(eq|ne|lt|le|gt|ge)$/.test(operator);
}

/** Visits each place in shell source where a reference can stand. */
export function visitPlaces(source: string, start: Position, visitor: Visitor): void {
  // The index of an array is arithmetic, unless the array is associative.
  const indexPlace: Place = /\b(declare|typeset|local)\s+-\w*A/.test(source) ? "quoted" : "number";

  function children(node: SyntaxNode, at: Position, place: Place | ((child: SyntaxNode) => Place)): void {
    forEachChild(node, (child) => walk(child, { ...at, place: typeof place === "string" ? place : place(child) }));
  }

  function command(node: Command, at: Position): void {
    const words = [node.name, ...node.args].filter((word) => word?.type === "Word");
    const texts = words.map((word) => word.value);
    const inner = texts[0] !== "trap";
    const index = inner ? shellSourceIndex(texts) : 1;
    const word = words[index];
    const quoted = word?.parts?.filter((part) => part.type === "SingleQuoted") ?? [];
    forEachChild(node, (child) => {
      if (child !== word || quoted.length === 0)
        return walk(child, { ...at, place: texts[0] === "let" ? "number" : "words" });
      const ownArguments = at.ownArguments || (inner && index < words.length - 1);
      visitor.source(word, isStatic(word) ? [word] : quoted, inner, { place: "words", ownArguments });
      for (const part of word.parts ?? []) if (part.type !== "SingleQuoted") walk(part, { ...at, place: "words" });
    });
  }

  function walk(node: SyntaxNode, at: Position): void {
    switch (node.type) {
      case "SimpleExpansion":
      case "ParameterExpansion":
        if (!visitor.expansion(node.pos, at))
          children(node, at, (child) => (child.type === "Word" ? indexPlace : at.place));
        break;
      case "SingleQuoted":
      case "AnsiCQuoted":
        visitor.singleQuotes(node, at);
        break;
      case "HereDoc":
        if (node.delimiter?.quoted) visitor.quotedHereDoc(node, at);
        else children(node, at, "quoted");
        break;
      case "CommandExpansion":
        if (node.script?.source === undefined) children(node, at, "words");
        else visitor.escapedBackticks(node, node.script.source, { ...at, place: "words" });
        break;
      case "ArithmeticWord":
        if (/^[A-Za-z_]\w*$/.test(node.value)) visitor.arithmeticName(node.value);
        if (node.parts === undefined && source[node.pos] === "$") visitor.expansion(node.pos, at);
        children(node, at, "number");
        break;
      case "Command":
        command(node, at);
        break;
      case "Function":
        children(node, { ...at, ownArguments: true }, "words");
        break;
      case "Assignment":
        children(node, at, (child) => (child === node.index ? indexPlace : "word"));
        break;
      default:
        children(node, at, placeInside(node, at.place));
    }
  }

  walk(parse(source), start);
}

function placeInside(node: SyntaxNode, outside: Place): Place {
  switch (node.type) {
    case "DoubleQuoted":
    case "LocaleString":
      return outside === "number" ? outside : "quoted";
    case "ArithmeticExpansion":
    case "ArithmeticCommand":
    case "ArithmeticFor":
    case "Slice":
      return "number";
    case "TestBinary":
      return isArithmeticTest(node.operator) ? "number" : "word";
    case "TestUnary":
    case "Case":
    case "Redirect":
    case "HereString":
    case "Remove":
    case "Replace":
      return "word";
    case "Statement":
    case "ArrayValue":
      return "words";
    default:
      return outside;
  }
}
