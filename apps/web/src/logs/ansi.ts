// biome-ignore-all lint/suspicious/noControlCharactersInRegex: escape sequences are the subject
import Anser from "anser";
import type { CSSProperties } from "react";

const COLOUR_CODES = /\x1b\[[\d;]*m/g;
/** Titles, links, cursor moves and the like. */
const OTHER_CODES = /\x1b\][^\x07\x1b]*(\x07|\x1b\\)?|\x1b\[(?![\d;]*m)[0-?]*[ -/]*[@-~]|\x1b[()][0-~]|\x07/g;

/** The codes that are still in force after a line. */
export function coloursAfter(before: string, line: string): string {
  if (!line.includes("\x1b")) return before;
  const codes = (before + line).match(COLOUR_CODES) ?? [];
  const reset = codes.findLastIndex((code) => /^\x1b\[0*m$/.test(code));
  return codes
    .slice(reset + 1)
    .slice(-8)
    .join("");
}

export function withoutCodes(line: string): string {
  return line.includes("\x1b") ? line.replace(OTHER_CODES, "").replace(COLOUR_CODES, "") : line;
}

/** Maps terminal colours to theme colours, which are readable on the theme's background. */
const tones: Record<string, string> = {
  black: "soft",
  red: "bad",
  green: "good",
  yellow: "warn",
  blue: "accent",
  magenta: "ask",
  cyan: "teal",
  white: "ink",
};

function paletteColour(index: number): string {
  const level = (step: number): number => (step === 0 ? 0 : 55 + 40 * step);
  const cube = index - 16;
  const parts =
    index >= 232
      ? Array(3).fill(8 + 10 * (index - 232))
      : [cube / 36, (cube / 6) % 6, cube % 6].map(Math.floor).map(level);
  return `rgb(${parts})`;
}

function colourOf(name: string | null, exact: string | null): string | undefined {
  if (!name) return undefined;
  const last = name.slice(name.lastIndexOf("-") + 1);
  if (tones[last]) return `var(--color-${tones[last]})`;
  const rgb = last === "truecolor" ? `rgb(${exact})` : paletteColour(Number(last));
  return `light-dark(oklch(from ${rgb} min(l, 0.5) c h), oklch(from ${rgb} max(l, 0.72) c h))`;
}

export interface Piece {
  text: string;
  style?: CSSProperties;
}

/** A line as runs of text in one style. Nothing in it is ever markup. */
export function piecesOf(line: string): Piece[] {
  if (!line.includes("\x1b")) return [{ text: line }];
  const entries = Anser.ansiToJson(line.replace(OTHER_CODES, ""), { use_classes: true, remove_empty: true });
  return entries.map(({ content, fg, bg, fg_truecolor, bg_truecolor, decorations }) => {
    const ground = colourOf(bg, bg_truecolor);
    const style = {
      color: colourOf(fg, fg_truecolor) ?? (decorations.includes("dim") ? "var(--color-soft)" : undefined),
      background: ground && `color-mix(in srgb, ${ground} 18%, transparent)`,
      fontWeight: decorations.includes("bold") ? 700 : undefined,
      fontStyle: decorations.includes("italic") ? "italic" : undefined,
      textDecoration: decorations.includes("underline") ? "underline" : undefined,
    };
    return { text: content, style };
  });
}
