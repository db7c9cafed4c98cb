import { z } from "zod";
import { fileNeeds } from "../access/permissions.ts";
import { openFolder } from "../files/folder.ts";
import { listFiles, MAX_PAGE_FILES } from "../files/listing.ts";
import { operator, router, viewer } from "./base.ts";

const ofRun = z.object({ id: z.string() });

const listing = ofRun.extend({
  path: z.string().optional(),
  search: z.string().optional(),
  after: z.string().optional(),
  limit: z.int().min(0).max(MAX_PAGE_FILES).default(MAX_PAGE_FILES),
});

/** A file's bytes come from REST, which streams. */
export const filesRouter = router({
  artifacts: viewer
    .input(listing)
    .query(async ({ ctx, input }) => listFiles(await openFolder(ctx.services, input.id, "artifacts"), input)),

  workspace: operator
    .meta(fileNeeds.work)
    .input(listing)
    .query(async ({ ctx, input }) => listFiles(await openFolder(ctx.services, input.id, "work"), input)),

  warnings: viewer
    .input(ofRun)
    .query(async ({ ctx: { services }, input }) =>
      services.engine.files.warnings(await services.engine.runs.get(input.id)),
    ),
});
