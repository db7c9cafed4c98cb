const imageTypes = new Map([
  ["avif", "image/avif"],
  ["bmp", "image/bmp"],
  ["gif", "image/gif"],
  ["jpeg", "image/jpeg"],
  ["jpg", "image/jpeg"],
  ["png", "image/png"],
  ["svg", "image/svg+xml"],
  ["webp", "image/webp"],
]);

function extensionOf(path: string): string {
  return /\.(\w+)$/.exec(path)?.[1]?.toLowerCase() ?? "";
}

export function imageTypeOf(path: string): string | undefined {
  return imageTypes.get(extensionOf(path));
}

export function formatOf(path: string): "image" | "markdown" | "table" | "text" {
  if (imageTypeOf(path)) return "image";
  if (["md", "markdown"].includes(extensionOf(path))) return "markdown";
  return ["csv", "tsv"].includes(extensionOf(path)) ? "table" : "text";
}

/** Returns null for a binary file. Spreadsheets also write UTF-16, and on Windows its own encoding. */
export function decodeText(bytes: Uint8Array, isCut: boolean): string | null {
  const mark = ((bytes[0] ?? 0) << 8) | (bytes[1] ?? 0);
  const encoding = mark === 0xfffe ? "utf-16le" : mark === 0xfeff ? "utf-16be" : "utf-8";
  // A stream holds back a last character of which only a part was read.
  const text = new TextDecoder(encoding).decode(bytes, { stream: isCut });
  if (text.includes("\0")) return null;
  const isOlderEncoding = encoding === "utf-8" && text.includes("\uFFFD") && !/[^\p{ASCII}\uFFFD]/u.test(text);
  return isOlderEncoding ? new TextDecoder("windows-1252").decode(bytes) : text;
}
