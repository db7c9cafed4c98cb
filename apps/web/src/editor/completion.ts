import type { CompletionContext, CompletionResult } from "@codemirror/autocomplete";
import { queryClient, trpc } from "../api/client.ts";
import { suggestions } from "./suggestions.ts";

export async function completeFlow({ state, pos, explicit }: CompletionContext): Promise<CompletionResult | null> {
  const schema = await queryClient.ensureQueryData(trpc.editor.schema.queryOptions());
  const { number, from } = state.doc.lineAt(pos);
  const found = suggestions(schema, state.doc.toJSON(), number - 1, state.sliceDoc(from, pos));
  // Without this check, every new line would open the list of keys.
  if (!found || (found.word === "" && !found.isValue && !explicit)) return null;
  return { from: pos - found.word.length, options: found.options, validFor: /^[\w.-]*$/ };
}
