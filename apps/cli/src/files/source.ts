import type { FilePage, FileView, Services } from "@millrace/api";
import type { Area } from "@millrace/model";
import type { Settings } from "@millrace/settings";
import type { Connection } from "../client.ts";

type ReadFile = (file: FileView) => AsyncIterable<Buffer>;

/** One of a run's folders, read from the database or through a cluster's API. */
export interface FileSource {
  list(path: string): Promise<FilePage>;
  read: ReadFile;
}

async function localReader(services: Services, runId: string, area: Area): Promise<ReadFile> {
  const { findFile, openFolder, readFile } = await import("@millrace/api");
  return async function* ({ path }) {
    yield* readFile(services.engine, findFile(await openFolder(services, runId, area), path));
  };
}

export async function openSource(
  { client, services }: Connection,
  settings: Settings,
  runId: string,
  area: Area,
): Promise<FileSource> {
  const name = area === "work" ? "workspace" : "artifacts";
  const list = async (path: string): Promise<FilePage> => {
    const files: FileView[] = [];
    for (let after: string | undefined; ; ) {
      const page = await client.files[name].query({ id: runId, path, after });
      files.push(...page.files);
      if (page.next === undefined) return { ...page, files };
      after = page.next;
    }
  };
  if (services) return { list, read: await localReader(services, runId, area) };
  const { remoteReader } = await import("./remote.ts");
  return { list, read: await remoteReader(settings, `/runs/${runId}/${name}`) };
}
