import { accessRoutes } from "./access.ts";
import { attemptRoutes } from "./attempts.ts";
import { controlRoutes } from "./control.ts";
import { entryRoutes } from "./entries.ts";
import { eventRoutes } from "./events.ts";
import { fileRoutes } from "./files.ts";
import { flowRoutes } from "./flows.ts";
import type { Route } from "./route.ts";
import { runRoutes } from "./runs.ts";
import { scheduleRoutes } from "./schedules.ts";
import { stageRoutes } from "./stages.ts";
import { stepRoutes } from "./steps.ts";
import { workerRoutes } from "./workers.ts";

export const routes: Route[] = [
  flowRoutes,
  runRoutes,
  stageRoutes,
  stepRoutes,
  attemptRoutes,
  fileRoutes,
  controlRoutes,
  entryRoutes,
  workerRoutes,
  eventRoutes,
  scheduleRoutes,
  accessRoutes,
].flat();
