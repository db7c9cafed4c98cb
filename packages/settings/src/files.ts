import { defaultFileSettings, type FileSettings } from "@millrace/model";
import type { Read } from "./declaration.ts";
import { integer, storageUrl } from "./parsers.ts";

export function readFileSettings(read: Read, databaseUrl: string | undefined): FileSettings {
  const url = read(
    {
      name: "storageUrl",
      about: "Where runs' files are kept: file:///FOLDER or s3://BUCKET/PREFIX",
      parser: storageUrl,
      audience: "server",
      shownDefault: "in Postgres",
    },
    undefined,
  );
  const defaults = defaultFileSettings(url);
  const limit = (name: string, about: string, fallback: number, shownDefault?: string): number =>
    read({ name, about, parser: integer(1), audience: "limits", shownDefault }, fallback);
  const time = (name: string, about: string, fallback: number, shownDefault: string): number =>
    read(
      { name, about, parser: { ...integer(0, 3e12), placeholder: "ms" }, audience: "server", shownDefault },
      fallback,
    );
  return {
    storageUrl: url,
    copiesWorkspaces: databaseUrl !== undefined,
    maxWorkspaceBytes: limit(
      "maxWorkspaceBytes",
      "Size up to which a run's workspace is copied, and so are its artifacts",
      defaults.maxWorkspaceBytes,
      "512 MiB in Postgres, else 50 GiB",
    ),
    maxWorkspaceFiles: limit("maxWorkspaceFiles", "Files and folders up to which they are", defaults.maxWorkspaceFiles),
    maxStoredBytes: limit(
      "maxStoredBytes",
      "Size of all stored files together",
      defaults.maxStoredBytes,
      "2 GiB in Postgres, else 1 TiB",
    ),
    maxCacheBytes: limit(
      "maxCacheBytes",
      "Size of the steps' cached results, which is a part of that",
      defaults.maxCacheBytes,
      "1 GiB in Postgres, else 100 GiB",
    ),
    keepAfterSuccessMs: time(
      "keepWorkspaceAfterSuccessMs",
      "How long the stored copy of a workspace outlasts a success",
      defaults.keepAfterSuccessMs,
      "a day",
    ),
    keepAfterFailureMs: time(
      "keepWorkspaceAfterFailureMs",
      "How long it outlasts any other end",
      defaults.keepAfterFailureMs,
      "a week",
    ),
  };
}
