import { formatBytes } from "@millrace/model";
import { CatchBoundary } from "@tanstack/react-router";
import { Binary, Code, Download, Link2Off, SearchX } from "lucide-react";
import { lazy, type ReactNode, Suspense, useState } from "react";
import type { FilePage, StoredFile } from "../api/types.ts";
import { formatMoment } from "../format.ts";
import { IconButton } from "../parts/button.tsx";
import { Empty, Loading, Pending } from "../parts/empty.tsx";
import { Scroller } from "../parts/page.tsx";
import { decodeText, formatOf } from "./formats.ts";
import { type Folder, urlOf, useContent, useFile } from "./queries.ts";
import { StoredImage } from "./stored-image.tsx";

const MarkdownView = lazy(async () => ({ default: (await import("./markdown-view.tsx")).MarkdownView }));
const TableView = lazy(async () => ({ default: (await import("./table-view.tsx")).TableView }));

const MAX_TEXT_BYTES = 256_000;
/** A table in Markdown makes an element of every few bytes. */
const MAX_MARKDOWN_BYTES = 64_000;

interface ContentProps {
  folder: Folder;
  file: StoredFile;
  /** The files that it may refer to. */
  files: StoredFile[];
  format: ReturnType<typeof formatOf>;
}

function TextContent({ folder, file, files, format }: ContentProps): ReactNode {
  const maxBytes = format === "markdown" ? MAX_MARKDOWN_BYTES : MAX_TEXT_BYTES;
  const isCut = file.size > maxBytes;
  const { data: text, error } = useContent(folder, file, maxBytes, (bytes) => decodeText(bytes, isCut));
  if (text === undefined) return <Pending error={error} />;
  if (text === "") return <p className="m-auto p-4 text-soft">This file is empty.</p>;
  if (text === null)
    return (
      <Empty icon={Binary} title="This file is not text">
        Download it to open it.
      </Empty>
    );
  const plain = <pre className="wrap-anywhere whitespace-pre-wrap p-3 text-xs leading-5">{text}</pre>;
  return (
    <>
      {isCut && (
        <p className="shrink-0 border-b bg-sunken px-3 py-1 text-soft text-xs">
          Only the first {formatBytes(maxBytes)} are read. Download the file for the rest.
        </p>
      )}
      <Scroller label="Preview" className="grow">
        {/* Markdown that would swamp the page throws, and is shown as text. */}
        <CatchBoundary getResetKey={() => format + file.digest} errorComponent={() => plain}>
          <Suspense fallback={<Loading />}>
            {format === "markdown" && <MarkdownView text={text} folder={folder} path={file.path} files={files} />}
            {format === "table" && <TableView text={text} isCut={isCut} />}
            {format === "text" && plain}
          </Suspense>
        </CatchBoundary>
      </Scroller>
    </>
  );
}

function Content(props: ContentProps): ReactNode {
  const { folder, file, format } = props;
  if (file.digest === undefined)
    return <Empty icon={Link2Off} title={`This is a link to ${file.target}, which is not a stored file`} />;
  if (format !== "image") return <TextContent {...props} />;
  return (
    <Scroller label="Preview" className="grow p-4 text-center">
      <StoredImage folder={folder} file={file} alt={file.path} />
    </Scroller>
  );
}

export function Preview({ folder, page, path }: { folder: Folder; page: FilePage; path: string }): ReactNode {
  const { data: file, error } = useFile(folder, page, path);
  const [showsSource, setShowsSource] = useState(false);
  if (file === undefined) return <Pending error={error} />;
  if (file === null) return <Empty icon={SearchX} title={`There is no file ${path}`} />;
  const format = formatOf(path);
  return (
    <>
      <div className="flex h-10 shrink-0 items-center gap-2 border-b pr-1.5 pl-3">
        <h3 className="truncate font-medium" title={path}>
          {path}
          {file.target !== undefined && <span className="font-normal text-soft"> → {file.target}</span>}
        </h3>
        <span className="ml-auto shrink-0 text-soft text-xs tabular-nums max-xl:hidden">
          {formatMoment(file.modifiedAt)}
        </span>
        {file.digest !== undefined && (
          <span className="flex shrink-0 gap-1 max-xl:ml-auto">
            {(format === "markdown" || format === "table") && (
              <IconButton
                icon={Code}
                label="Show as text"
                aria-pressed={showsSource}
                onClick={() => setShowsSource(!showsSource)}
              />
            )}
            <a href={urlOf(folder, path)} download className="button small">
              <Download /> Download <span className="font-normal text-soft">{formatBytes(file.size)}</span>
            </a>
          </span>
        )}
      </div>
      <Content folder={folder} file={file} files={page.files} format={showsSource ? "text" : format} />
    </>
  );
}
