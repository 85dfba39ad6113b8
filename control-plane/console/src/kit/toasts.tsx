import { Toast } from "@base-ui/react/toast";
import { useMutation } from "@tanstack/react-query";
import { CircleAlert, CircleCheck, X } from "lucide-react";
import { refreshAll } from "../api/queries";
import { sentence } from "../text/words";

const manager = Toast.createToastManager();

export function announce(title: string) {
  manager.add({ title });
}

export function announceFailure(error: Error) {
  manager.add({ title: sentence(error.message), type: "failure", timeout: 10_000 });
}

/** A change that needs no form. */
export function useAction<Input = void>(change: (input: Input) => Promise<unknown>, done?: string) {
  return useMutation({
    mutationFn: change,
    onSuccess: () => done && announce(done),
    onError: announceFailure,
    onSettled: refreshAll,
  });
}

export function Toasts() {
  return (
    <Toast.Provider toastManager={manager}>
      <Toast.Portal>
        <Toast.Viewport className="toasts">
          <ToastList />
        </Toast.Viewport>
      </Toast.Portal>
    </Toast.Provider>
  );
}

function ToastList() {
  return Toast.useToastManager().toasts.map((toast) => (
    <Toast.Root key={toast.id} toast={toast} className="toast">
      {toast.type === "failure" ? <CircleAlert className="bad" /> : <CircleCheck className="good" />}
      <Toast.Title render={<p />} />
      <Toast.Close className="button quiet square" aria-label="Dismiss" aria-hidden={false}>
        <X />
      </Toast.Close>
    </Toast.Root>
  ));
}
