import { keepPreviousData, skipToken, type UseQueryResult, useQuery } from "@tanstack/react-query";
import { restUrl } from "../api/address.ts";
import { client, live, trpc } from "../api/client.ts";
import type { FilePage, StoredFile } from "../api/types.ts";

/** One of a run's two folders, by its name in the API's routes. */
export interface Folder {
  runId: string;
  area: "artifacts" | "workspace";
}

type Result<Data> = UseQueryResult<Data, Pick<Error, "message">>;

/** The server filters a longer list, so any file can still be found. */
const MAX_LISTED = 5000;

export function urlOf({ runId, area }: Folder, path: string): string {
  return restUrl("runs", runId, area, ...path.split("/"));
}

/** Only the folder's version is read with each change to the run. The list is read again when that has risen. */
export function useFiles({ runId: id, area }: Folder, search: string): Pick<Result<FilePage>, "data" | "error"> {
  const head = useQuery(trpc.files[area].queryOptions({ id, limit: 0 }, live(`run:${id}`)));
  const list = useQuery({
    queryKey: ["files", id, area, head.data?.version, search],
    queryFn: head.data ? () => client.files[area].query({ id, search, limit: MAX_LISTED }) : skipToken,
    placeholderData: keepPreviousData,
    staleTime: Number.POSITIVE_INFINITY,
    gcTime: 5000,
  });
  return { data: list.data, error: head.error ?? list.error };
}

/** Looks a file up if it is not on the page of the list. The data is null if there is no such file. */
export function useFile(
  { runId: id, area }: Folder,
  page: FilePage,
  path: string,
): Pick<Result<StoredFile | null>, "data" | "error"> {
  const isWanted = (file: StoredFile): boolean => file.path === path;
  const listed = page.files.find(isWanted);
  const find = async (): Promise<StoredFile | null> =>
    (await client.files[area].query({ id, path, limit: 1 })).files.find(isWanted) ?? null;
  const { data, error } = useQuery({
    queryKey: ["file", id, area, page.version, path],
    queryFn: listed ? skipToken : find,
    placeholderData: keepPreviousData,
  });
  return { data: listed ?? data, error };
}

async function readStart(url: string, length: number, signal: AbortSignal): Promise<Uint8Array<ArrayBuffer>> {
  if (length === 0) return new Uint8Array();
  const response = await fetch(url, { headers: { range: `bytes=0-${length - 1}` }, signal });
  if (response.ok) return new Uint8Array(await response.arrayBuffer());
  const refusal = await response.json().catch(() => undefined);
  throw new Error(refusal?.error ?? `the server answered ${response.status}`);
}

/** Reads at most `maxBytes` of a file, again whenever its bytes change, and keeps what `convert` makes of them. */
export function useContent<Content>(
  folder: Folder,
  { path, size, digest }: StoredFile,
  maxBytes: number,
  convert: (bytes: Uint8Array<ArrayBuffer>) => Content | Promise<Content>,
): Result<Content> {
  const url = urlOf(folder, path);
  return useQuery({
    queryKey: ["content", url, digest, maxBytes],
    queryFn: async ({ signal }) => convert(await readStart(url, Math.min(size, maxBytes), signal)),
    placeholderData: keepPreviousData,
    staleTime: Number.POSITIVE_INFINITY,
    gcTime: 10_000,
    retry: false,
  });
}
