import { CirclePause, CirclePlay, Pencil, Play, Trash2 } from "lucide-react";
import { navigate } from "wouter/use-browser-location";
import { api, byId, reply } from "../api/client";
import type { Export } from "../api/schema";
import { Button, IconButton } from "../kit/Button";
import { confirm, openDialog } from "../kit/dialogs";
import { Menu } from "../kit/Menu";
import { useAction } from "../kit/toasts";
import { ExportDialog } from "./ExportDialog";

export function RunNowButton({ subject: { id, name }, compact }: { subject: Export; compact?: boolean }) {
  const run = useAction(() => reply(api.POST("/api/me/exports/{id}/runs", byId(id))), "Run queued");
  const button = { icon: Play, busy: run.isPending, onClick: () => run.mutate() };
  return compact ? (
    <IconButton {...button} label={`Run ${name} now`} />
  ) : (
    <Button {...button} tone="primary">
      Run now
    </Button>
  );
}

export function ExportMenu({ subject }: { subject: Export }) {
  const { id, name, paused, cron } = subject;
  const pause = useAction((paused: boolean) =>
    reply(api.PATCH("/api/me/exports/{id}", { ...byId(id), body: { paused } })),
  );
  const remove = () =>
    confirm({
      title: `Remove ${name}?`,
      description: "Its schedule and history go. The files that it has delivered stay.",
      action: "Remove export",
      done: "Export removed",
      async submit() {
        await reply(api.DELETE("/api/me/exports/{id}", byId(id)));
        navigate("/exports", { replace: true });
      },
    });
  return (
    <Menu
      label={`Actions for ${name}`}
      items={[
        { label: "Edit", icon: Pencil, run: () => openDialog(<ExportDialog subject={subject} />) },
        paused && { label: "Resume", icon: CirclePlay, run: () => pause.mutate(false) },
        !paused && cron !== null && { label: "Pause", icon: CirclePause, run: () => pause.mutate(true) },
        { label: "Remove", icon: Trash2, danger: true, run: remove },
      ]}
    />
  );
}
