import { listAudit } from "@millrace/engine/access/audit";
import { createToken, listTokens, revokeToken } from "@millrace/engine/access/tokens";
import { z } from "zod";
import { describeSession, tokenRequest } from "../access/permissions.ts";
import { admin, anyone, router, viewer } from "./base.ts";

const tokenAdmin = admin.meta({ role: "admin", managesTokens: true });

export const accessRouter = router({
  me: anyone.query(async ({ ctx }) => describeSession(await ctx.identify?.(), ctx.services.settings.access)),

  /** Newest first. A page's `next` is the `before` of the one after it. */
  audit: viewer
    .input(
      z
        .object({
          runId: z.string().optional(),
          flow: z.string().optional(),
          before: z.int().optional(),
          limit: z.int().min(1).max(1000).default(50),
        })
        .prefault({}),
    )
    .query(({ ctx, input }) => listAudit(ctx.services.engine, input)),

  tokens: tokenAdmin.query(({ ctx }) => listTokens(ctx.services.engine)),

  createToken: tokenAdmin
    .input(tokenRequest)
    .mutation(({ ctx, input }) => createToken(ctx.services.engine, input, ctx.caller)),

  revokeToken: tokenAdmin
    .input(z.object({ name: z.string() }))
    .mutation(({ ctx, input }) => revokeToken(ctx.services.engine, input.name)),
});
