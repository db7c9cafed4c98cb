import { router } from "./base.ts";

export const uiRouter = router({});
