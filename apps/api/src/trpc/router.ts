import { accessRouter } from "./access.ts";
import { router } from "./base.ts";
import { editorRouter } from "./editor.ts";
import { flowsRouter } from "./flows.ts";
import { logsRouter } from "./logs.ts";
import { queuesRouter } from "./queues.ts";
import { runsRouter } from "./runs.ts";
import { schedulesRouter } from "./schedules.ts";
import { uiRouter } from "./ui.ts";
import { workersRouter } from "./workers.ts";

/** What the CLI and the UI call. It is made for them and may change with them; other programs use REST. */
export const appRouter = router({
  flows: flowsRouter,
  runs: runsRouter,
  logs: logsRouter,
  workers: workersRouter,
  ui: uiRouter,
  editor: editorRouter,
  queues: queuesRouter,
  schedules: schedulesRouter,
  access: accessRouter,
});

export type AppRouter = typeof appRouter;
