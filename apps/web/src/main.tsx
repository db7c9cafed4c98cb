import "./styles/main.css";
import { QueryClientProvider } from "@tanstack/react-query";
import { RouterProvider } from "@tanstack/react-router";
import { StrictMode } from "react";
import { createRoot } from "react-dom/client";
import { queryClient } from "./api/client.ts";
import { keepQueriesLive } from "./api/live.ts";
import { router } from "./routes.ts";
import { applyTheme, savedTheme } from "./shell/theme.ts";

applyTheme(savedTheme());
keepQueriesLive(queryClient);

createRoot(document.getElementById("root") ?? document.body).render(
  <StrictMode>
    <QueryClientProvider client={queryClient}>
      <RouterProvider router={router} />
    </QueryClientProvider>
  </StrictMode>,
);
