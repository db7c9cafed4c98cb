import { Outlet, useLocation } from "@tanstack/react-router";
import { WifiOff } from "lucide-react";
import { type ReactNode, useEffect, useRef } from "react";
import { Gate } from "../access/login-page.tsx";
import { isDisconnected } from "../api/events.ts";
import { useStore } from "../api/store.ts";
import { Toasts } from "../parts/toasts.tsx";
import { TopBar } from "./top-bar.tsx";

function ConnectionBanner(): ReactNode {
  return (
    <div role="status" className="shrink-0">
      {useStore(isDisconnected) && (
        <p className="flex items-center justify-center gap-2 border-warn/30 border-b bg-warn/10 px-3 py-1.5">
          <WifiOff className="text-warn" />
          The connection is lost, so this page may be out of date. Reconnecting…
        </p>
      )}
    </div>
  );
}

export function Shell(): ReactNode {
  const main = useRef<HTMLElement>(null);
  const path = useLocation({ select: ({ pathname }) => pathname });
  useEffect(() => void main.current?.scrollTo(0, 0), [path]);
  return (
    <div className="flex h-dvh flex-col">
      <Gate>
        <TopBar />
        <ConnectionBanner />
        <main ref={main} className="relative flex min-h-0 grow flex-col overflow-y-auto *:shrink-0">
          <Outlet />
        </main>
      </Gate>
      <Toasts />
    </div>
  );
}
