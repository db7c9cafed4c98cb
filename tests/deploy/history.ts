import type { Rest } from "@millrace/testing/rest";

/** What the API tells of these runs: each with its steps, their attempts and their output. */
export function historyOf(api: Rest, runIds: string[]) {
  const stepOf = async (runId: string, step: { id: string }) => ({
    step,
    attempts: await api.attempts(runId, step.id),
    stdout: await api.get(`/runs/${runId}/steps/${step.id}/attempts/latest/stdout`),
  });
  const runOf = async (id: string) => ({
    run: await api.get(`/runs/${id}`),
    steps: await Promise.all(
      (await api.get(`/runs/${id}/steps`)).steps.map((step: { id: string }) => stepOf(id, step)),
    ),
  });
  return Promise.all(runIds.map(runOf));
}
