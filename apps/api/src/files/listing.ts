import type { Entry } from "@millrace/files";
import { z } from "zod";
import { entryAt, folderStates, type RunFolder } from "./folder.ts";

export const MAX_PAGE_FILES = 10_000;

export const fileShape = z.object({
  path: z.string(),
  kind: z.enum(["file", "symlink"]),
  size: z.number().describe("In bytes; a link has the size of the stored file that it leads to, or 0"),
  modifiedAt: z.number().describe("Milliseconds since 1970"),
  mode: z.number().optional(),
  digest: z.string().optional().describe("Its ETag, without quotes; a link that leads to no stored file has none"),
  target: z.string().optional().describe("What a link says"),
});

export const folderShape = z.object({
  state: z.enum(folderStates),
  note: z.string().optional().describe("Why files are missing, unless the state is stored"),
  version: z.number().describe("It rises whenever the folder changes"),
  total: z.number().describe("The files that match, on all pages"),
  totalBytes: z.number(),
  next: z.string().optional().describe("The `after` of the next page"),
});

export type FileView = z.output<typeof fileShape>;

export interface FilePage extends z.output<typeof folderShape> {
  files: FileView[];
}

export interface FileQuery {
  /** A file, or a folder with all that is below it. */
  path?: string;
  /** A part of the path, in any case. */
  search?: string;
  after?: string;
  limit: number;
}

function viewOf(folder: RunFolder, path: string, entry: Entry): FileView {
  const reached = entry.kind === "symlink" ? entryAt(folder, path) : entry;
  const file = reached?.kind === "file" ? reached : undefined;
  return {
    path,
    kind: entry.kind === "symlink" ? "symlink" : "file",
    size: file?.size ?? 0,
    modifiedAt: Math.floor(entry.mtimeMs),
    mode: file?.mode,
    digest: file?.digest,
    target: entry.kind === "symlink" ? entry.target : undefined,
  };
}

/** The engine keeps one map for each version of a folder, so its pages share one sort. */
const sorted = new WeakMap<RunFolder["entries"], FileView[]>();

function allFiles(folder: RunFolder): FileView[] {
  const files =
    sorted.get(folder.entries) ??
    [...folder.entries]
      .flatMap(([path, entry]) => (entry.kind === "folder" ? [] : viewOf(folder, path, entry)))
      .sort((a, b) => (a.path < b.path ? -1 : 1));
  sorted.set(folder.entries, files);
  return files;
}

function filesAt(folder: RunFolder, path: string): FileView[] {
  if (path === "") return allFiles(folder);
  const entry = folder.entries.get(path) ?? entryAt(folder, path);
  if (entry && entry.kind !== "folder") return [viewOf(folder, path, entry)];
  const prefix = path.replace(/\/?$/, "/");
  return allFiles(folder).filter((file) => file.path.startsWith(prefix));
}

/** Lists files and links in the order of their paths. A page begins after a path, so new files do not shift it. */
export function listFiles(folder: RunFolder, { path = "", search = "", after = "", limit }: FileQuery): FilePage {
  const wanted = search.toLowerCase();
  const matches = filesAt(folder, path).filter((file) => wanted === "" || file.path.toLowerCase().includes(wanted));
  const rest = matches.filter((file) => file.path > after);
  const files = rest.slice(0, limit);
  return {
    files,
    state: folder.state,
    note: folder.note,
    version: folder.version,
    total: matches.length,
    totalBytes: matches.reduce((sum, { size }) => sum + size, 0),
    next: rest.length > limit ? files.at(-1)?.path : undefined,
  };
}
