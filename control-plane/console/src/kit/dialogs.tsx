import { Dialog as Base } from "@base-ui/react/dialog";
import { X } from "lucide-react";
import { Fragment, useEffect, useRef, type ReactNode } from "react";
import { useLocation } from "wouter";
import { createStore, useStore } from "../store";
import { Button, IconButton } from "./Button";
import { Form, type FormProps, type Values } from "./Form";
import { announce } from "./toasts";

const shown = createStore<{ id: number; content: ReactNode } | null>(null);
let lastId = 0;

/** One dialog shows at a time; this replaces any other. */
export function openDialog(content: ReactNode) {
  shown.set({ id: ++lastId, content });
}

export function closeDialog() {
  shown.set(null);
}

export function DialogHost() {
  const dialog = useStore(shown);
  const [path] = useLocation();
  useEffect(() => closeDialog, [path]);
  return dialog && <Fragment key={dialog.id}>{dialog.content}</Fragment>;
}

interface DialogProps {
  title: string;
  description?: ReactNode;
  wide?: boolean;
  children: ReactNode;
}

/** A click outside does not close it, because it may hold typed text or a secret that shows once. */
export function Dialog({ title, description, wide, children }: DialogProps) {
  const popup = useRef<HTMLDivElement>(null);
  const firstInput = () =>
    popup.current?.querySelector<HTMLElement>("input, select, textarea") ?? popup.current;
  return (
    <Base.Root open onOpenChange={closeDialog} disablePointerDismissal>
      <Base.Portal>
        <Base.Backdrop className="backdrop" />
        <Base.Viewport className="dialog-viewport">
          <Base.Popup ref={popup} initialFocus={firstInput} className={wide ? "dialog wide" : "dialog"}>
            <div className="dialog-heading">
              <Base.Title>{title}</Base.Title>
              {description && <Base.Description className="muted">{description}</Base.Description>}
            </div>
            {children}
            <div className="dialog-close">
              <IconButton icon={X} label="Close" onClick={closeDialog} />
            </div>
          </Base.Popup>
        </Base.Viewport>
      </Base.Portal>
    </Base.Root>
  );
}

export function DoneButton() {
  return (
    <div className="actions">
      <Button tone="primary" onClick={closeDialog}>
        Done
      </Button>
    </div>
  );
}

type FormDialogProps = Omit<DialogProps, "children"> & FormProps & { done?: string };

/** Closes when `submit` succeeds, unless that has opened the next dialog. */
export function FormDialog({ title, description, wide, done, submit, secondary, ...form }: FormDialogProps) {
  async function submitAndClose(values: Values) {
    const own = shown.get();
    await submit(values);
    if (shown.get() === own) closeDialog();
    if (done) announce(done);
  }
  const buttons = (
    <>
      {secondary}
      <Button onClick={closeDialog}>Cancel</Button>
    </>
  );
  return (
    <Dialog title={title} description={description} wide={wide}>
      <Form {...form} submit={submitAndClose} secondary={buttons} />
    </Dialog>
  );
}

/** Asks before something that cannot be undone. */
export function confirm(question: FormDialogProps) {
  openDialog(<FormDialog tone="danger" {...question} />);
}
