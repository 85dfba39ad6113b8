import { useAddressQuery } from "../address";
import type { TaskStatus } from "../api/schema";
import { OptionList, type Options } from "../kit/fields";
import { Page } from "../kit/Page";
import { PauseButton } from "./pausing";
import { TaskList } from "./TaskList";

const STATUSES: Options = [
  ["", "Any status"],
  ["queued", "Queued"],
  ["running", "Running"],
  ["succeeded", "Succeeded"],
  ["failed", "Failed"],
];

export function TasksPage() {
  const [{ status }, change] = useAddressQuery();
  return (
    <Page
      title="Tasks"
      description="Work that takes longer than a request. A finished task is kept for 30 days."
      actions={<PauseButton />}
    >
      <div className="section">
        <div className="toolbar">
          <select
            aria-label="Status"
            value={status ?? ""}
            onChange={({ target }) => change({ status: target.value })}
          >
            <OptionList options={STATUSES} />
          </select>
        </div>
        <TaskList filter={{ status: status as TaskStatus | undefined }} />
      </div>
    </Page>
  );
}
