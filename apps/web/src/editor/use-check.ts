import { keepPreviousData, useQuery } from "@tanstack/react-query";
import { useEffect, useState } from "react";
import { trpc } from "../api/client.ts";
import type { Outline } from "../api/types.ts";
import type { DraftAddress } from "./drafts.ts";

const PAUSE_IN_TYPING_MS = 250;

/** What the flow would be with a draft of its YAML. The API reads it, with the reader that runs use. */
export function useCheck(address: DraftAddress, draft: string | undefined): Outline | undefined {
  const [text, setText] = useState(draft);
  useEffect(() => {
    const timer = setTimeout(() => setText(draft), PAUSE_IN_TYPING_MS);
    return () => clearTimeout(timer);
  }, [draft]);
  const options = { enabled: text !== undefined, placeholderData: keepPreviousData, gcTime: 0 };
  const { data } = useQuery(trpc.editor.check.queryOptions({ ...address, text: text ?? "" }, options));
  return draft === undefined ? undefined : data;
}
