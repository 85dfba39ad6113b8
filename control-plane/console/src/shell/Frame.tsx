import { Dialog } from "@base-ui/react/dialog";
import { Menu, X } from "lucide-react";
import { useEffect, useRef, useState, type ReactNode } from "react";
import { useLocation } from "wouter";
import { IconButton } from "../kit/Button";
import { PauseNotice } from "../tasks/pausing";
import { Brand } from "./Brand";
import { CrashGuard } from "./CrashGuard";
import { useProfile } from "./profile";
import { Sidebar } from "./Sidebar";

/** The sidebar and the page. At phone width the sidebar is a drawer. */
export function Frame({ children }: { children: ReactNode }) {
  const [path] = useLocation();
  const { role } = useProfile();
  const main = useRef<HTMLElement>(null);
  const firstPath = useRef(path);
  useEffect(() => {
    // As after a page load: start from the top, and let a screen reader hear of it.
    if (path !== firstPath.current) main.current?.focus({ preventScroll: true });
    firstPath.current = path;
    scrollTo(0, 0);
  }, [path]);
  return (
    <div className="frame">
      <a href="#page" className="skip button plain">
        Skip to the page
      </a>
      <header className="top-bar">
        <Drawer />
        <Brand />
      </header>
      <div className="side">
        <Sidebar />
      </div>
      <main id="page" ref={main} tabIndex={-1}>
        {role === "admin" && <PauseNotice />}
        <CrashGuard key={path}>{children}</CrashGuard>
      </main>
    </div>
  );
}

function Drawer() {
  const [open, setOpen] = useState(false);
  return (
    <Dialog.Root open={open} onOpenChange={setOpen}>
      <Dialog.Trigger render={<IconButton icon={Menu} label="Open the menu" />} />
      <Dialog.Portal>
        <Dialog.Backdrop className="backdrop" />
        <Dialog.Popup className="drawer" aria-label="Menu">
          <Sidebar onChoice={() => setOpen(false)} />
          <div className="dialog-close">
            <Dialog.Close render={<IconButton icon={X} label="Close" />} />
          </div>
        </Dialog.Popup>
      </Dialog.Portal>
    </Dialog.Root>
  );
}
