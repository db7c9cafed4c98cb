import { UserError } from "@millrace/model";
import { isRuntime, runtime, textOf, type Value, written } from "../scope.ts";

/** What follows the name in `${NAME:-x}` or `${NAME%%.*}`. The operand is as it was written. */
export interface Form {
  operator: string;
  operand: string;
}

export function parseForm(text: string): Form | undefined {
  const operator = /^(:?[-+=?]|##?|%%?|\/[/#%]?|\^\^?$|,,?$|:(?= *-?\d+(: *-?\d+)?$))/.exec(text)?.[0];
  return operator === undefined ? undefined : { operator, operand: text.slice(operator.length) };
}

/** Whether the result depends on the operand, which may be costly to evaluate. */
export function needsOperand(value: Value | undefined, operator: string): boolean {
  if (!/^:?[-+=?]$/.test(operator)) return true;
  const absent = value === undefined || (operator.startsWith(":") && textOf(value) === "");
  return operator.endsWith("+") ? !absent : absent;
}

function globSource(glob: string, star: string): string {
  return glob.replace(/\[[!^]?[^\]]+\]|\\?./gsu, (token) => {
    if (token === "*") return star;
    if (token === "?") return ".";
    if (token.length > 2 && token.startsWith("[")) return token.replace(/^\[!/, "[^");
    return token.replace(/^\\(?=.)/s, "").replace(/[$()*+./?[\\\]^{|}]/, "\\$&");
  });
}

function sliced(text: string, operand: string): string {
  const [offset = 0, length] = operand.split(":").map(Number);
  return [...text].slice(offset).slice(0, length).join("");
}

function replaced(text: string, operator: string, operand: string): string {
  const [, glob = "", replacement = ""] = /^((?:\\.|[^/])*)\/?(.*)$/s.exec(operand) ?? [];
  if (glob === "" && operator !== "/#" && operator !== "/%") return text;
  const source = `${operator === "/#" ? "^" : ""}${globSource(glob, ".*")}${operator === "/%" ? "$" : ""}`;
  return text.replace(new RegExp(source, operator === "//" ? "gsu" : "su"), () => replacement);
}

function edited(text: string, operator: string, operand: string): string {
  switch (operator) {
    case "length":
      return String([...text].length);
    case ":":
      return sliced(text, operand);
    case "#":
    case "##":
      return text.replace(new RegExp(`^${globSource(operand, operator === "#" ? ".*?" : ".*")}`, "su"), "");
    case "%":
    case "%%":
      return (
        new RegExp(`^(.*${operator === "%" ? "" : "?"})${globSource(operand, ".*")}$`, "su").exec(text)?.[1] ?? text
      );
    case "^":
    case "^^":
      return text.replace(operator === "^" ? /^./u : /.+/s, (part) => part.toUpperCase());
    case ",":
    case ",,":
      return text.replace(operator === "," ? /^./u : /.+/s, (part) => part.toLowerCase());
    default:
      return replaced(text, operator, operand);
  }
}

/** What a shell would make of the form. `value` is undefined if the name is unknown. */
export function applyForm(name: string, value: Value | undefined, operator: string, operand: Value): Value {
  if (!needsOperand(value, operator)) return operator.endsWith("+") ? [] : (value ?? []);
  if (operator.endsWith("?")) throw new UserError(`${name}: ${textOf(operand) || "it must be set, and is not"}`);
  if (/^:?[-+=]$/.test(operator)) return operand;
  const text = edited(textOf(value ?? []), operator, textOf(operand));
  return isRuntime([...(value ?? []), ...operand]) ? runtime(text) : written(text);
}
