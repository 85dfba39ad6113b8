import { Toast } from "@base-ui/react/toast";
import { useMutation } from "@tanstack/react-query";
import { CircleAlert, CircleCheck, X } from "lucide-react";
import { queryClient, refreshAll } from "../api/queries";
import { ApiError, inWords } from "../api/problem";

const manager = Toast.createToastManager();

export function announce(title: string) {
  manager.add({ title });
}

export function announceFailure(error: Error) {
  manager.add({ title: inWords(error), type: "failure", timeout: 10_000 });
}

// A view keeps its data when a refresh fails, so the user has to be told that it may be old.
queryClient.getQueryCache().config.onError = (error, query) => {
  const isOutage = error instanceof ApiError && (error.status === 0 || error.status >= 500);
  if (!isOutage || query.state.data === undefined) return;
  manager.add({ id: "outage", type: "failure", title: `This page may be out of date. ${inWords(error)}` });
};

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
    <Toast.Provider toastManager={manager} limit={2} timeout={4000}>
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
