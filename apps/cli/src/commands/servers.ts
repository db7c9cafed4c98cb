import type { Invocation } from "../invocation.ts";
import { serve } from "../servers/serve.ts";

export function up(invocation: Invocation): Promise<number> {
  return serve(invocation, { api: true, worker: true, clock: true });
}

export function api(invocation: Invocation): Promise<number> {
  return serve(invocation, { api: true, worker: false, clock: true });
}

export function worker(invocation: Invocation): Promise<number> {
  return serve(invocation, { api: false, worker: true, clock: false });
}

export function scheduler(invocation: Invocation): Promise<number> {
  return serve(invocation, { api: false, worker: true, clock: true });
}
