import { CircleAlert, X } from "lucide-react";
import type { ReactNode } from "react";
import { Store, useStore } from "../api/store.ts";
import { sentence } from "../format.ts";
import { IconButton } from "./button.tsx";

const messages = new Store<string[]>([]);

function dismiss(message: string): void {
  messages.set(messages.get().filter((other) => other !== message));
}

/** Shows a message about a failed action. */
export function toast(message: string): void {
  if (messages.get().includes(message)) return;
  messages.set([...messages.get(), message]);
  setTimeout(() => dismiss(message), 12_000);
}

export function Toasts(): ReactNode {
  return (
    <div aria-live="assertive" className="fixed right-4 bottom-4 z-50 ml-4 grid max-w-md gap-2">
      {useStore(messages).map((message) => (
        <div key={message} className="card flex items-start gap-2 py-2 pr-2 pl-3 shadow-lg">
          <CircleAlert className="mt-1.5 text-bad" />
          <p className="wrap-anywhere grow whitespace-pre-wrap py-1">{sentence(message)}</p>
          <IconButton icon={X} label="Dismiss" onClick={() => dismiss(message)} />
        </div>
      ))}
    </div>
  );
}
