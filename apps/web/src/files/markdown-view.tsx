import { Link } from "@tanstack/react-router";
import MarkdownIt, { type Token } from "markdown-it";
import { type ComponentProps, createContext, createElement, Fragment, type ReactNode, use, useMemo } from "react";
import type { StoredFile } from "../api/types.ts";
import type { Place } from "../run/selection.ts";
import { imageTypeOf } from "./formats.ts";
import type { Folder } from "./queries.ts";
import { StoredImage } from "./stored-image.tsx";

// A step wrote this text. Its HTML stays text, and it can show only images that are stored beside it.

const MAX_IMAGES = 50;
const MAX_TOKENS = 60_000;
const MAX_DEPTH = 50;

interface Surroundings {
  folder: Folder;
  path: string;
  files: StoredFile[];
}

const SurroundingsContext = createContext<Surroundings | undefined>(undefined);

/** The stored file that a relative address names. */
function useFileAt(address: string): StoredFile | undefined {
  const { path = "", files = [] } = use(SurroundingsContext) ?? {};
  if (/^([a-z][\w+.-]*:|[/\\#?]|$)/i.test(address)) return undefined;
  try {
    const { pathname } = new URL(address, `file:///${path.split("/").map(encodeURIComponent).join("/")}`);
    const wanted = decodeURIComponent(pathname.slice(1));
    return files.find((file) => file.path === wanted && file.digest !== undefined);
  } catch {
    return undefined;
  }
}

function SafeLink({ href = "", children }: ComponentProps<"a">): ReactNode {
  const file = useFileAt(href);
  if (file) {
    return (
      <Link from="/runs/$id" search={(old: Place) => ({ ...old, file: file.path })} className="link">
        {children}
      </Link>
    );
  }
  if (!/^(https?:\/\/|mailto:)/i.test(href)) return children;
  return (
    <a href={href} target="_blank" rel="noreferrer" className="link">
      {children}
    </a>
  );
}

function SafeImage({ src = "", alt }: ComponentProps<"img">): ReactNode {
  const folder = use(SurroundingsContext)?.folder;
  const file = useFileAt(src);
  if (folder && file && imageTypeOf(file.path)) return <StoredImage folder={folder} file={file} alt={alt || src} />;
  return <span className="text-soft">[Image not loaded: {alt || src}]</span>;
}

const parser = new MarkdownIt({ html: false });

function requireFew(tokens: Token[]): void {
  if (tokens.length > MAX_TOKENS) throw new Error("this Markdown has too many elements to show");
}

// Short rows of a table are filled up with cells, so 64 kB could otherwise make millions.
parser.block.ruler.before("table", "limit", ({ tokens }) => {
  requireFew(tokens);
  return false;
});

function elementOf(token: Token, children: ReactNode[]): ReactNode {
  const { type, tag, content, hidden } = token;
  const attribute = (name: string): string => String(token.attrGet(name) ?? "");
  if (type === "text") return content;
  if (type === "softbreak") return "\n";
  if (type === "code_inline") return <code>{content}</code>;
  if (type === "fence" || type === "code_block") return <pre>{content}</pre>;
  if (type === "image") return <SafeImage src={attribute("src")} alt={content} />;
  if (type === "link_open") return createElement(SafeLink, { href: attribute("href") }, ...children);
  if (tag === "" || hidden) return createElement(Fragment, null, ...children);
  const props = { start: attribute("start") || undefined, "data-align": attribute("style").split(":")[1] };
  return createElement(tag, props, ...children);
}

/** It builds elements from the parser's tokens, so no HTML is ever parsed. A text that it refuses is shown plain. */
function elementsOf(text: string): ReactNode {
  const tokens = parser.parse(text, {}).flatMap((token) => (token.type === "inline" ? (token.children ?? []) : token));
  requireFew(tokens);
  const open: { token: Token; siblings: ReactNode[] }[] = [];
  let nodes: ReactNode[] = [];
  let images = 0;
  for (const token of tokens) {
    if (token.nesting === 1) {
      if (open.push({ token, siblings: nodes }) > MAX_DEPTH) throw new Error("this Markdown is nested too deeply");
      nodes = [];
    } else if (token.nesting === -1) {
      const { token: opening = token, siblings = [] } = open.pop() ?? {};
      siblings.push(elementOf(opening, nodes));
      nodes = siblings;
    } else nodes.push(token.type === "image" && ++images > MAX_IMAGES ? token.content : elementOf(token, []));
  }
  return createElement(Fragment, null, ...nodes);
}

export function MarkdownView({ text, ...surroundings }: Surroundings & { text: string }): ReactNode {
  const elements = useMemo(() => elementsOf(text), [text]);
  return (
    <SurroundingsContext value={surroundings}>
      <div className="markdown">{elements}</div>
    </SurroundingsContext>
  );
}
