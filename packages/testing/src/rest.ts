import { until } from "./until.ts";

/** Whatever JSON came back. Tests say what they expect of it. */
type Body = ReturnType<typeof JSON.parse>;

export interface Answer {
  status: number;
  headers: Headers;
  body: Body;
}

/** A client of the REST API. */
export class Rest {
  readonly url: string;
  readonly #headers: Record<string, string>;

  constructor(url: string, headers: Record<string, string> = {}) {
    this.url = url;
    this.#headers = headers;
  }

  /** A body of text or bytes is sent as it is, and any other as JSON. An answer that is not JSON comes as text. */
  async send(method: string, route: string, body?: unknown, headers: Record<string, string> = {}): Promise<Answer> {
    const raw =
      body === undefined || typeof body === "string" || body instanceof Uint8Array ? body : JSON.stringify(body);
    const response = await fetch(`${this.url}/api/v1${route}`, {
      method,
      body: raw,
      headers: { ...this.#headers, ...headers },
    });
    const isJson = response.headers.get("content-type")?.startsWith("application/json");
    return {
      status: response.status,
      headers: response.headers,
      body: await (isJson ? response.json() : response.text()),
    };
  }

  async #expectSuccess(method: string, route: string, body?: unknown): Promise<Body> {
    const answer = await this.send(method, route, body);
    if (answer.status >= 300)
      throw new Error(`${method} ${route} answered ${answer.status} ${JSON.stringify(answer.body)}`);
    return answer.body;
  }

  get(route: string): Promise<Body> {
    return this.#expectSuccess("GET", route);
  }

  post(route: string, body: unknown = {}): Promise<Body> {
    return this.#expectSuccess("POST", route, body);
  }

  /** Returns the new run's id. */
  async start(flow: string, body: object = {}): Promise<string> {
    return (await this.post(`/flows/${encodeURIComponent(flow)}/runs`, body)).id;
  }

  /** Waits until the run has ended, and returns it. */
  ended(runId: string, deadlineMs?: number): Promise<Body> {
    let run: Body;
    const probe = async (): Promise<Body> => {
      run = await this.get(`/runs/${runId}`);
      return run.completedAt && run;
    };
    return until(() => `the end of ${JSON.stringify(run)}`, probe, deadlineMs);
  }

  /** Starts a run and waits for its end. */
  async run(flow: string, body: object = {}): Promise<Body> {
    return this.ended(await this.start(flow, body));
  }

  step(runId: string, stepId: string): Promise<Body> {
    return this.get(`/steps/${encodeURIComponent(stepId)}?runId=${runId}`);
  }

  async attempts(runId: string, stepId: string): Promise<Body[]> {
    return (await this.get(`/runs/${runId}/steps/${encodeURIComponent(stepId)}/attempts`)).attempts;
  }
}
