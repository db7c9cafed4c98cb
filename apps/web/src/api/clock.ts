import { useSyncExternalStore } from "react";
import { Store } from "./store.ts";

let aheadMs = 0;
const clock = new Store(Date.now());

function tick(): void {
  if (!document.hidden) clock.set(Date.now() + aheadMs);
}

setInterval(tick, 1000);

/** Times come from the server, so ages are worked out by its clock and not by this machine's. */
export function setServerTime(now: number): void {
  aheadMs = now - Date.now();
}

/** Computes a value from the current time. The component renders again only when the value changes. */
export function useClock<Value extends string | number>(read: (now: number) => Value): Value {
  return useSyncExternalStore(clock.subscribe, () => read(clock.get()));
}
