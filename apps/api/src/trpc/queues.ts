import { router } from "./base.ts";

export const queuesRouter = router({});
