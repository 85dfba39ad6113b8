import { CSPProvider } from "@base-ui/react/csp-provider";
import { QueryClientProvider } from "@tanstack/react-query";
import { StrictMode } from "react";
import { createRoot } from "react-dom/client";
import { queryClient } from "./api/queries";
import { Toasts } from "./kit/toasts";
import { App } from "./shell/App";
import { CrashGuard } from "./shell/CrashGuard";
import "@fontsource-variable/inter/wght.css";
import "./styles/index.css";

createRoot(document.getElementById("root")!).render(
  <StrictMode>
    <CSPProvider disableStyleElements>
      <QueryClientProvider client={queryClient}>
        <CrashGuard>
          <App />
        </CrashGuard>
        <Toasts />
      </QueryClientProvider>
    </CSPProvider>
  </StrictMode>,
);
