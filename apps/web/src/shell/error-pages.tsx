import { Link } from "@tanstack/react-router";
import { CircleAlert, SearchX } from "lucide-react";
import type { ReactNode } from "react";
import { Button } from "../parts/button.tsx";
import { Empty } from "../parts/empty.tsx";

export function NoSuchPage(): ReactNode {
  return (
    <Empty icon={SearchX} title="There is no such page">
      <Link to="/" className="link">
        Go to the flows
      </Link>
    </Empty>
  );
}

/** Most often the server has been upgraded, and the part of the old UI that was asked for is gone. */
export function Crashed({ error }: { error: unknown }): ReactNode {
  return (
    <Empty icon={CircleAlert} title="This page could not be shown">
      <p className="wrap-anywhere">{String(error)}</p>
      <Button onClick={() => location.reload()}>Reload</Button>
    </Empty>
  );
}
