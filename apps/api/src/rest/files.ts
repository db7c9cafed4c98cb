import type { Area } from "@millrace/model";
import { z } from "zod";
import { fileNeeds } from "../access/permissions.ts";
import { findFile } from "../files/content.ts";
import { sendFile } from "../files/download.ts";
import { openFolder } from "../files/folder.ts";
import { fileShape, folderShape, listFiles, MAX_PAGE_FILES } from "../files/listing.ts";
import { noInput, type Route, route } from "./route.ts";
import { pageLimit } from "./shapes.ts";

const listing = z.object({
  path: z.string().optional().describe("Only this file, or what is below this folder"),
  search: z.string().optional().describe("Only paths that hold this text, in any case"),
  after: z.string().optional().describe("The `next` of the page before"),
  limit: pageLimit(1000, MAX_PAGE_FILES),
});

const reading = { method: "GET", ...noInput } as const;

function fileRoute(area: Area, path: string, summary: string): Route {
  return route({
    ...reading,
    ...fileNeeds[area],
    path,
    summary: `${summary}; the path's slashes may be encoded or not`,
    sendsFile: true,
    headers: {
      Range: "One range of bytes",
      "If-Range": "An ETag; if the file has another, all of it is sent",
      "If-None-Match": "An ETag; if the file has it, the answer is 304",
    },
    async handle(call) {
      const file = findFile(await openFolder(call, call.param("id"), area), call.param("path"));
      await sendFile(call.engine, call.reply, call.param("path"), file);
    },
  });
}

export const fileRoutes: Route[] = [
  route({
    ...reading,
    ...fileNeeds.artifacts,
    path: "/runs/{id}/artifacts",
    summary: "List a run's artifacts",
    query: listing,
    answer: folderShape.extend({ artifacts: z.array(fileShape) }),
    async handle(call, { query }) {
      const { files, ...folder } = listFiles(await openFolder(call, call.param("id"), "artifacts"), query);
      return { artifacts: files, ...folder };
    },
  }),
  fileRoute("artifacts", "/runs/{id}/artifacts/{path}", "Download an artifact"),
  route({
    ...reading,
    ...fileNeeds.work,
    path: "/runs/{id}/workspace",
    summary: "List the stored copy of a run's workspace",
    query: listing,
    answer: folderShape.extend({ files: z.array(fileShape) }),
    handle: async (call, { query }) => listFiles(await openFolder(call, call.param("id"), "work"), query),
  }),
  fileRoute("work", "/runs/{id}/workspace/{path}", "Download a file of a run's workspace"),
];
