import { readLog } from "@millrace/engine/logs/read";
import { findAttempt } from "@millrace/engine/queries/steps";
import { Refusal, streams } from "@millrace/model";
import { z } from "zod";
import { router, viewer } from "./base.ts";

const MAX_BYTES = 4 * 1024 * 1024;

export const logsRouter = router({
  /** A stretch of a log, in base64. A negative `from` counts back from the end. */
  read: viewer
    .input(
      z.object({
        attemptId: z.string(),
        stream: z.enum(streams),
        from: z.int(),
        maxBytes: z.int().min(1).max(MAX_BYTES),
      }),
    )
    .query(async ({ ctx: { services }, input: { attemptId, stream, from, maxBytes } }) => {
      if (!(await findAttempt(services.engine, attemptId)))
        throw new Refusal(404, "ATTEMPT_NOT_FOUND", `there is no attempt "${attemptId}"`);
      const slice = await readLog(services.engine, attemptId, stream, from, maxBytes);
      return { ...slice, data: slice.data.toString("base64") };
    }),
});
