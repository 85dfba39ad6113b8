import { keepPreviousData, useQuery } from "@tanstack/react-query";
import { use, useId, useState } from "react";
import { api, reply } from "../api/client";
import { ApiError } from "../api/problem";
import type { Export, NextRun } from "../api/schema";
import { SelectField, TextField, type Options } from "../kit/fields";
import { FieldError } from "../kit/Form";
import { useSettled } from "../kit/useSettled";
import { relativeTime } from "../text/time";

const NIGHTLY = "0 3 * * *";
const CUSTOM = "custom";
const RHYTHMS: Options = [
  ["", "On demand only"],
  ["0 * * * *", "Every hour"],
  [NIGHTLY, "Every night"],
  ["0 3 * * 1", "Every Monday"],
  ["0 3 1 * *", "On the first of each month"],
  [CUSTOM, "On another schedule"],
];

export function ScheduleFields({ saved }: { saved: Export | undefined }) {
  const zones = useId();
  const [cron, setCron] = useState(saved ? (saved.cron ?? "") : NIGHTLY);
  const [timeZone, setTimeZone] = useState(
    saved?.timeZone ?? Intl.DateTimeFormat().resolvedOptions().timeZone,
  );
  const rhythmOf = (cron: string) => (RHYTHMS.some(([line]) => line === cron) && cron ? cron : CUSTOM);
  const [rhythm, setRhythm] = useState(cron && rhythmOf(cron));

  const body = { cron: useSettled(cron).trim(), timeZone: useSettled(timeZone).trim() };
  const preview = useQuery({
    queryKey: ["schedule-preview", body],
    queryFn: () => reply(api.POST("/api/me/schedule-preview", { body })),
    enabled: body.cron !== "",
    placeholderData: keepPreviousData,
  });
  const refusal = use(FieldError);

  function chooseRhythm(rhythm: string) {
    setRhythm(rhythm);
    setCron(rhythm === CUSTOM ? cron || NIGHTLY : rhythm);
  }
  function typeCron(cron: string) {
    setCron(cron);
    setRhythm(rhythmOf(cron));
  }
  return (
    <FieldError
      value={preview.error instanceof ApiError ? preview.error : preview.isSuccess ? undefined : refusal}
    >
      <div className="parted">
        <SelectField
          label="Runs"
          name="rhythm"
          options={RHYTHMS}
          value={rhythm}
          onChange={({ target }) => chooseRhythm(target.value)}
        />
      </div>
      {rhythm && (
        <div className="pair">
          <TextField
            label="Cron line"
            name="cron"
            className="code-input"
            value={cron}
            onChange={({ target }) => typeCron(target.value)}
            hint="Minute, hour, day, month, weekday."
          />
          <TextField
            label="Time zone"
            name="timeZone"
            list={zones}
            value={timeZone}
            onChange={({ target }) => setTimeZone(target.value)}
          />
          <datalist id={zones}>
            {Intl.supportedValuesOf("timeZone").map((zone) => (
              <option key={zone} value={zone} />
            ))}
          </datalist>
        </div>
      )}
      {cron && preview.data && (
        <div className="inset" role="status">
          <strong>{preview.data.description}</strong>
          <NextRuns runs={preview.data.nextRuns} />
        </div>
      )}
    </FieldError>
  );
}

export function NextRuns({ runs }: { runs: NextRun[] }) {
  return (
    <ul aria-label="Next runs">
      {runs.slice(0, 3).map(({ at, inWords }) => (
        <li key={at}>
          {inWords} <span className="muted">({relativeTime(at)})</span>
        </li>
      ))}
    </ul>
  );
}
