import { flowJsonSchema } from "@millrace/flows";
import { z } from "zod";
import { whyReadOnly } from "../editing/disk.ts";
import { fileNames, locate, readFlowFile, requireFit, saveFlowFile } from "../editing/files.ts";
import { createFlow, deleteFlow, renameFlow } from "../editing/flows.ts";
import { findFlow } from "../operations/flows.ts";
import { flowOutline } from "../views/outline.ts";
import { admin, router, viewer } from "./base.ts";

const ofFlow = z.object({ flow: z.string() });
const ofFile = ofFlow.extend({ file: z.string().optional() });

export const editorRouter = router({
  /** Why no flow can be created, renamed or deleted. */
  readOnly: viewer.query(({ ctx }) => whyReadOnly(ctx.services.settings.flowsRoot, ctx.services.settings.flowsRoot)),

  schema: viewer.query((): object => flowJsonSchema()),

  files: viewer
    .input(ofFlow)
    .query(async ({ ctx, input }) => fileNames(await findFlow(ctx.services.catalog, input.flow))),

  read: viewer.input(ofFile).query(({ ctx, input }) => readFlowFile(ctx.services, input)),

  /** What the flow would be with this text in its YAML file. */
  check: admin.input(ofFile.extend({ text: z.string() })).query(async ({ ctx: { services }, input }) => {
    const { name, path } = await locate(services, input);
    requireFit(name, Buffer.byteLength(input.text), services.settings.limits);
    return flowOutline(await services.catalog.check(path, input.text));
  }),

  save: admin
    .input(ofFile.extend({ text: z.string(), version: z.string() }))
    .mutation(({ ctx, input }) => saveFlowFile(ctx.services, input, input.text, input.version)),

  create: admin
    .input(ofFlow.extend({ kind: z.enum(["declared", "script"]) }))
    .mutation(({ ctx, input }) => createFlow(ctx.services, input.flow, input.kind)),

  rename: admin
    .input(ofFlow.extend({ to: z.string() }))
    .mutation(({ ctx, input }) => renameFlow(ctx.services, input.flow, input.to, ctx.caller)),

  delete: admin.input(ofFlow).mutation(({ ctx, input }) => deleteFlow(ctx.services, input.flow, ctx.caller)),
});
