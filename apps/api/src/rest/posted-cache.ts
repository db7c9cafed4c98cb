import { durationMs, globFault, leavesFolder } from "@millrace/flows";
import type { StepCache } from "@millrace/model";
import { z } from "zod";

// The `cache` of a step that a script flow posts.

const MAX_ITEMS = 1000;

function listOf(faultOf: (text: string) => string | undefined): z.ZodType<string[], string | string[] | undefined> {
  return z
    .union([z.string(), z.array(z.string()).max(MAX_ITEMS)])
    .default([])
    .transform((given) => [given].flat())
    .superRefine((texts, context) => {
      for (const message of texts.map(faultOf)) if (message) context.addIssue({ code: "custom", message });
    });
}

function outputFault(pattern: string): string | undefined {
  if (!leavesFolder(pattern)) return globFault(pattern);
  return `has "${pattern}", which leaves the workspace; write a pattern below it`;
}

export const postedCache = z
  .strictObject({
    key: listOf(() => undefined).describe("More values that the result depends on"),
    inputs: listOf(globFault).describe("Patterns of the files that the step reads, from the workspace"),
    outputs: listOf(outputFault).describe("Patterns of the files that it writes, below the workspace"),
    ttl: z
      .string()
      .refine((text) => durationMs(text), "must be a duration above 0, such as 12h or 7d")
      .optional(),
  })
  .transform(({ ttl, ...lists }): StepCache => ({ ...lists, ttlMs: ttl === undefined ? undefined : durationMs(ttl) }));
