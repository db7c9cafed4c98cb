import { router } from "./base.ts";

export const schedulesRouter = router({});
