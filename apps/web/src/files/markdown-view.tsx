import { Link } from "@tanstack/react-router";
import { type ComponentProps, createContext, memo, type ReactNode, use } from "react";
import Markdown, { type Components } from "react-markdown";
import remarkGfm from "remark-gfm";
import type { StoredFile } from "../api/types.ts";
import type { Place } from "../run/selection.ts";
import { imageTypeOf } from "./formats.ts";
import type { Folder } from "./queries.ts";
import { StoredImage } from "./stored-image.tsx";

// A step wrote this text. Its HTML stays text, and it can show only images that are stored beside it.

const MAX_IMAGES = 50;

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

const components: Components = {
  a: SafeLink,
  img: SafeImage,
  input: ({ checked }) => <input type="checkbox" aria-label="Done" checked={checked ?? false} disabled />,
};

/** Parsing is slow, and the page renders with each change to its run. */
const Document = memo(({ text }: { text: string }): ReactNode => {
  let images = 0;
  return (
    <Markdown
      remarkPlugins={[remarkGfm]}
      components={components}
      allowElement={({ tagName }) => tagName !== "img" || ++images <= MAX_IMAGES}
    >
      {text}
    </Markdown>
  );
});

export function MarkdownView({ text, ...surroundings }: Surroundings & { text: string }): ReactNode {
  return (
    <SurroundingsContext value={surroundings}>
      <div className="markdown">
        <Document text={text} />
      </div>
    </SurroundingsContext>
  );
}
