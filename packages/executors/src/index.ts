export {
  type Context,
  type Filler,
  loadExecutor,
  type RunReport,
  type SharedContainer,
  type Sink,
} from "./executor.ts";
