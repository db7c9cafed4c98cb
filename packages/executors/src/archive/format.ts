import { basename } from "node:path";
import { ArchiveError, exit } from "./job.ts";

export type Compression = "gz" | "bz2" | "xz" | "zst" | "lz4";

export type Format =
  | { layout: "zip" | "7z" | "rar" }
  | { layout: "tar"; compression?: Compression }
  /** One compressed file. */
  | { layout: "single"; compression: Compression };

const compressions: [string, Compression][] = [
  ["gz", "gz"],
  ["bz2", "bz2"],
  ["xz", "xz"],
  ["zst", "zst"],
  ["zstd", "zst"],
  ["lz4", "lz4"],
];

const shortTars: [string, Compression][] = [
  ["tgz", "gz"],
  ["tbz2", "bz2"],
  ["tbz", "bz2"],
  ["txz", "xz"],
  ["tzst", "zst"],
];

// `tar.gz` stands before `gz`, since the first ending that fits is taken.
const formats = new Map<string, Format>([
  ["zip", { layout: "zip" }],
  ["7z", { layout: "7z" }],
  ["rar", { layout: "rar" }],
  ["tar", { layout: "tar" }],
  ...compressions.map(([name, compression]): [string, Format] => [`tar.${name}`, { layout: "tar", compression }]),
  ...shortTars.map(([name, compression]): [string, Format] => [name, { layout: "tar", compression }]),
  ...compressions.map(([name, compression]): [string, Format] => [name, { layout: "single", compression }]),
]);

const magicNumbers: [RegExp, string][] = [
  [/^504b(0304|0506|0708)/, "zip"],
  [/^377abcaf271c/, "7z"],
  [/^526172211a07/, "rar"],
  [/^1f8b/, "gz"],
  [/^425a683[1-9]/, "bz2"],
  [/^fd377a585a00/, "xz"],
  [/^28b52ffd/, "zst"],
  [/^04224d18/, "lz4"],
];

export const SNIFF_BYTES = 512;

export function formatNamed(name: string): Format {
  return formats.get(name.toLowerCase().replace(/^\./, "")) ?? unknownFormat(`"${name}" is no format`);
}

export function formatOfPath(path: string): Format | undefined {
  return formats.get(extensionOf(path) ?? "");
}

/** Detects the format from the first bytes. A compressed tar looks like a single file. */
export function formatOfBytes(start: Buffer): Format | undefined {
  if (start.toString("latin1", 257, 262) === "ustar") return { layout: "tar" };
  const hex = start.toString("hex", 0, 8);
  return formats.get(magicNumbers.find(([magic]) => magic.test(hex))?.[1] ?? "");
}

export function unknownFormat(fault: string): never {
  throw new ArchiveError(exit.format, `${fault}; set format to one of ${[...formats.keys()].join(", ")}`);
}

/** What a single compressed file is called once it is unpacked. */
export function unpackedName(path: string): string {
  const name = basename(path);
  const extension = extensionOf(path);
  if (extension === undefined) return name;
  const stem = name.slice(0, -extension.length - 1) || "data";
  return formatOfPath(path)?.layout === "tar" ? `${stem}.tar` : stem;
}

function extensionOf(path: string): string | undefined {
  return [...formats.keys()].find((name) => path.toLowerCase().endsWith(`.${name}`));
}
