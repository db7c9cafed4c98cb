import type { Invocation } from "../invocation.ts";
import { serve } from "../servers/serve.ts";

export function up(invocation: Invocation): Promise<number> {
  return serve(invocation, { api: true, worker: true, scheduler: true });
}

export function api(invocation: Invocation): Promise<number> {
  return serve(invocation, { api: true, worker: false, scheduler: true });
}

export function worker(invocation: Invocation): Promise<number> {
  return serve(invocation, { api: false, worker: true, scheduler: false });
}

export function scheduler(invocation: Invocation): Promise<number> {
  return serve(invocation, { api: false, worker: true, scheduler: true });
}
