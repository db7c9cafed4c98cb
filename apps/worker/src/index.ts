export { apiConfirmsOutage } from "./outage-probe.ts";
export { Launcher } from "./process/launcher.ts";
export { keepPruning, pruneFiles } from "./prune.ts";
export { Worker, type WorkerOptions } from "./worker.ts";
