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
    .query(({ ctx, input }) => ctx.services.engine.audit.list(input)),

  tokens: tokenAdmin.query(({ ctx }) => ctx.services.engine.tokens.list()),

  createToken: tokenAdmin
    .input(tokenRequest)
    .mutation(({ ctx, input }) => ctx.services.engine.tokens.create(input, ctx.caller)),

  revokeToken: tokenAdmin
    .input(z.object({ name: z.string() }))
    .mutation(({ ctx, input }) => ctx.services.engine.tokens.revoke(input.name)),
});
