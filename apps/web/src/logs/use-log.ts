import type { Stream } from "@millrace/model";
import { skipToken, type UseQueryResult, useQuery } from "@tanstack/react-query";
import { client, live, queryClient } from "../api/client.ts";
import { LogBuffer } from "./log-buffer.ts";

/** Only this much is read at first, so that the end of a huge log shows at once. */
const TAIL_BYTES = 256 * 1024;
const SLICE_BYTES = 4 * 1024 * 1024;

export interface Log {
  buffer: LogBuffer;
  /** The size of the whole stream. */
  size: number;
  /** More is stored than has been read. */
  isBehind: boolean;
  isDone: boolean;
}

function fromBase64(text: string): Uint8Array {
  const characters = atob(text);
  const bytes = new Uint8Array(characters.length);
  for (let at = 0; at < bytes.length; at += 1) bytes[at] = characters.charCodeAt(at);
  return bytes;
}

async function readOn(
  known: Log | undefined,
  attemptId: string,
  stream: Stream,
  isWhole: boolean,
  signal: AbortSignal,
): Promise<Log> {
  if (known?.isDone) return known;
  const buffer = known?.buffer ?? new LogBuffer();
  const from = buffer.end ?? (isWhole ? 0 : -TAIL_BYTES);
  const { position, data, size, done } = await client.logs.read.query(
    { attemptId, stream, from, maxBytes: SLICE_BYTES },
    { signal },
  );
  // A cancelled fetch is followed by another that asks for the same bytes.
  signal.throwIfAborted();
  const bytes = fromBase64(data);
  buffer.append({ position, bytes });
  return { buffer, size, isBehind: position + bytes.length < size, isDone: done };
}

/** An attempt's log, which grows as the attempt writes: its tail, or all of it. */
export function useLog(attemptId: string | undefined, stream: Stream, isWhole = false): UseQueryResult<Log> {
  const queryKey = ["log", attemptId, stream, isWhole];
  const known = (): Log | undefined => queryClient.getQueryData(queryKey);
  return useQuery({
    queryKey,
    queryFn: attemptId ? ({ signal }) => readOn(known(), attemptId, stream, isWhole, signal) : skipToken,
    refetchInterval: ({ state }) => (state.data?.isBehind && !state.error ? 10 : false),
    structuralSharing: false,
    gcTime: 5000,
    ...(known()?.isDone ? live() : live(`log:${attemptId}`)),
  });
}
