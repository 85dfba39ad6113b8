import { useQuery } from "@tanstack/react-query";
import { Pause, Play } from "lucide-react";
import { api, reply } from "../api/client";
import { Button } from "../kit/Button";
import { confirm } from "../kit/dialogs";
import { Notice } from "../kit/Notice";
import { useAction } from "../kit/toasts";
import { formatTime } from "../text/time";

function useJobs() {
  return useQuery({
    queryKey: ["jobs"],
    queryFn: () => reply(api.GET("/api/admin/jobs")),
    refetchInterval: 30_000,
  }).data;
}

function setPaused(paused: boolean) {
  return reply(api.PATCH("/api/admin/jobs", { body: { paused } }));
}

export function PauseButton() {
  const ask = () =>
    confirm({
      title: "Pause background work?",
      description:
        "Tasks, exports, retention and mail wait, for all tenants, until an administrator resumes them. S3 and the API are served as usual.",
      tone: "primary",
      action: "Pause",
      submit: () => setPaused(true),
    });
  return (
    useJobs()?.paused === false && (
      <Button icon={Pause} onClick={ask}>
        Pause background work
      </Button>
    )
  );
}

/** Heads each of an administrator's pages, because a forgotten pause holds up everyone's mail and exports. */
export function PauseNotice() {
  const jobs = useJobs();
  const resume = useAction(() => setPaused(false), "Background work resumed");
  if (!jobs?.paused) return null;
  return (
    <div className="page banner">
      <Notice tone="warning">
        <div className="heading">
          <p>
            <strong>Background work is paused.</strong> Tasks, exports, retention and mail are waiting
            {jobs.pausedAt && `, since ${formatTime(jobs.pausedAt)}`}.
          </p>
          <Button icon={Play} busy={resume.isPending} onClick={() => resume.mutate()}>
            Resume
          </Button>
        </div>
      </Notice>
    </div>
  );
}
