import { roles } from "@millrace/model";
import { z } from "zod";

const CENTURY_MS = 36_500 * 86_400_000;

export const tokenRequest = z
  .strictObject({
    name: z.string().regex(/^\w[\w.@-]{0,63}$/, "must be 1 to 64 letters, digits, _ . @ or -, and start with no sign"),
    role: z.enum(roles).optional().describe("viewer, or with flows operator, unless it is given"),
    flows: z.array(z.string().min(1).max(255)).min(1).max(1000).optional().describe("It may only start these"),
    expiresInMs: z.int().min(1).max(CENTURY_MS).optional(),
  })
  .refine(({ role = "operator", flows }) => !flows || role === "operator", {
    path: ["role"],
    error: "a token that is limited to starting flows is an operator's; leave the role out",
  })
  .transform(({ role, ...request }) => ({ ...request, role: role ?? (request.flows ? "operator" : "viewer") }));
