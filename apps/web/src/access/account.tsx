import { useMutation } from "@tanstack/react-query";
import { LogOut } from "lucide-react";
import type { ReactNode } from "react";
import { logOut, useSession } from "./session.ts";

export function Account(): ReactNode {
  const { data: session } = useSession();
  const logout = useMutation({ mutationFn: logOut });
  if (!session?.auth) return null;
  return (
    <>
      <span className="max-w-40 truncate px-1.5 font-medium max-md:hidden">{session.who}</span>
      <span className="rounded border border-current/25 px-1.5 text-xs leading-5">{session.role}</span>
      <button
        type="button"
        className="bar-item px-2"
        aria-label="Sign out"
        title="Sign out"
        onClick={() => logout.mutate()}
      >
        <LogOut />
      </button>
    </>
  );
}
