import { restUrl } from "./address.ts";
import { setServerTime } from "./clock.ts";
import { Store } from "./store.ts";

/** The stream counts as dead after three missed pulses. */
const SILENCE_MS = 15_000;
const LONGEST_PAUSE_MS = 5000;

/** Whether what is on the page may be out of date. */
export const isDisconnected = new Store(false);

/** The page's one stream of server-sent events. */
export class Events {
  readonly #onChange: (topic: string) => void;
  readonly #fingerprints = new Map<string, string>();
  #topics: string[] = [];
  #source: EventSource | undefined;
  #timer: number | undefined;
  #failures = 0;

  constructor(onChange: (topic: string) => void) {
    this.#onChange = onChange;
    // A browser gives one server six connections, so tabs in the background must not hold any.
    document.addEventListener("visibilitychange", () => this.#open());
    window.addEventListener("online", () => this.#open());
  }

  watch(topics: string[]): void {
    if (String(topics) === String(this.#topics)) return;
    this.#topics = topics;
    for (const topic of this.#fingerprints.keys()) if (!topics.includes(topic)) this.#fingerprints.delete(topic);
    this.#open();
  }

  #open(): void {
    this.#source?.close();
    window.clearTimeout(this.#timer);
    if (this.#topics.length === 0) isDisconnected.set(false);
    if (document.hidden || this.#topics.length === 0) return;
    this.#source = new EventSource(`${restUrl("events")}?topics=${this.#topics}`);
    this.#source.addEventListener("error", () => this.#fail());
    this.#source.addEventListener("pulse", ({ data }) => {
      setServerTime(JSON.parse(data).now);
      this.#failures = 0;
      isDisconnected.set(false);
      this.#after(SILENCE_MS, () => this.#fail());
    });
    this.#source.addEventListener("change", ({ data }) => {
      const { topic, mark: fingerprint } = JSON.parse(data);
      if (this.#fingerprints.get(topic) !== fingerprint) this.#onChange(topic);
      this.#fingerprints.set(topic, fingerprint);
    });
    this.#after(SILENCE_MS, () => this.#fail());
  }

  /** EventSource gives up for good after an answer such as 503, so trying again is done here. */
  #fail(): void {
    this.#source?.close();
    this.#failures += 1;
    // A single failure is probably a replica restarting, so it is not shown.
    if (this.#failures > 1) isDisconnected.set(true);
    this.#after(Math.min(250 * 2 ** this.#failures, LONGEST_PAUSE_MS), () => this.#open());
  }

  #after(delayMs: number, action: () => void): void {
    window.clearTimeout(this.#timer);
    this.#timer = window.setTimeout(action, delayMs);
  }
}
