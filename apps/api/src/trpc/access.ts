import { router } from "./base.ts";

export const accessRouter = router({});
