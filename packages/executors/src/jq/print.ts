// Both forms work on jq's compact text: parsing it would round long integers.

const tokens = /"[^"\\]*(?:\\.[^"\\]*)*"|\[\]|\{\}|[[\]{},:]/g;

export function indented(compact: string): string {
  let depth = 0;
  const newLine = (change: number): string => {
    depth += change;
    return `\n${"    ".repeat(depth)}`;
  };
  return compact.replace(tokens, (token) => {
    if (token === "[" || token === "{") return token + newLine(1);
    if (token === "]" || token === "}") return newLine(-1) + token;
    if (token === ",") return token + newLine(0);
    return token === ":" ? ": " : token;
  });
}

export function rawForm(compact: string): string {
  if (compact === "null") return "";
  return compact.startsWith('"') ? JSON.parse(compact) : compact;
}
