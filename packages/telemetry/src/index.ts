export { createLogger, type Log } from "./logger.ts";
export { Counter, createRegistry, Gauge, Histogram, Registry, SECONDS_BUCKETS } from "./metrics.ts";
