import { createRootRoute, createRoute, createRouter, lazyRouteComponent } from "@tanstack/react-router";
import { basePath } from "./api/address.ts";
import { AuditPage } from "./cluster/audit-page.tsx";
import { QueuesPage } from "./cluster/queues-page.tsx";
import { WorkersPage } from "./cluster/workers-page.tsx";
import { FlowHistory } from "./flow/flow-history.tsx";
import { FlowOverview } from "./flow/flow-overview.tsx";
import { FlowPage } from "./flow/flow-page.tsx";
import { FlowsPage } from "./flows/flows-page.tsx";
import { RunPage } from "./run/run-page.tsx";
import { RunsPage } from "./runs/runs-page.tsx";
import { Crashed, NoSuchPage } from "./shell/error-pages.tsx";
import { Shell } from "./shell/shell.tsx";

/** Keeps these members of a page's query string. */
function texts<Name extends string>(...names: Name[]): (query: Record<string, unknown>) => { [Key in Name]?: string } {
  return (query) => {
    const kept: { [Key in Name]?: string } = {};
    for (const name of names) if (typeof query[name] === "string") kept[name] = query[name];
    return kept;
  };
}

const root = createRootRoute({ component: Shell });
const top = { getParentRoute: () => root };
const flow = createRoute({ ...top, path: "/flows/$flow", component: FlowPage });
const ofFlow = { getParentRoute: () => flow };

const routeTree = root.addChildren([
  createRoute({ ...top, path: "/", component: FlowsPage, validateSearch: texts("q", "show", "tag", "group") }),
  flow.addChildren([
    createRoute({ ...ofFlow, path: "/", component: FlowOverview, validateSearch: texts("step") }),
    createRoute({ ...ofFlow, path: "/history", component: FlowHistory }),
    createRoute({
      ...ofFlow,
      path: "/edit",
      component: lazyRouteComponent(() => import("./editor/flow-editor.tsx"), "FlowEditor"),
      validateSearch: texts("file"),
    }),
  ]),
  createRoute({
    ...top,
    path: "/runs",
    component: RunsPage,
    validateSearch: texts("status", "flow", "within", "from", "to", "page"),
  }),
  createRoute({
    ...top,
    path: "/runs/$id",
    component: RunPage,
    validateSearch: texts("view", "step", "attempt", "pane", "large", "area", "file"),
    remountDeps: ({ params }) => params.id,
  }),
  createRoute({ ...top, path: "/workers", component: WorkersPage }),
  createRoute({ ...top, path: "/queues", component: QueuesPage }),
  createRoute({ ...top, path: "/audit", component: AuditPage, validateSearch: texts("flow", "run", "before") }),
]);

export const router = createRouter({
  routeTree,
  basepath: basePath || "/",
  defaultNotFoundComponent: NoSuchPage,
  defaultErrorComponent: Crashed,
  // The default reads values as JSON, which would make a number of a step named 010.
  parseSearch: (query) => Object.fromEntries(new URLSearchParams(query)),
  stringifySearch: (values) => {
    const query = String(new URLSearchParams(Object.entries(values).filter(([, value]) => value)));
    return query && `?${query}`;
  },
});

declare module "@tanstack/react-router" {
  interface Register {
    router: typeof router;
  }
}
