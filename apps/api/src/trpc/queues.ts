import { listQueues } from "../views/queues.ts";
import { router, viewer } from "./base.ts";

export const queuesRouter = router({
  list: viewer.query(({ ctx }) => listQueues(ctx.services)),
});
