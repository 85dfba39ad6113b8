import { keepPreviousData, useQuery } from "@tanstack/react-query";
import { useState } from "react";
import { publicApi, reply } from "../api/client";
import { inWords } from "../api/problem";
import { SelectField, TextField } from "../kit/fields";
import { Loaded } from "../kit/states";
import { useSettled } from "../kit/useSettled";
import { capitalised } from "../text/words";

/** The chosen preset, if any, and the policy that it stands for. */
export function usePreset() {
  const [choice, setChoice] = useState({ name: "", bucket: "", prefix: "" });
  const settled = useSettled(choice);
  const params = {
    path: { name: settled.name },
    query: { bucket: settled.bucket.trim(), prefix: settled.prefix },
  };
  const made = useQuery({
    queryKey: ["policy-preset", params],
    queryFn: () => reply(publicApi.GET("/api/policies/presets/{name}", { params })),
    enabled: settled.name !== "",
    placeholderData: keepPreviousData,
    staleTime: "static",
  });
  const isReady = settled === choice && made.isSuccess && !made.isPlaceholderData;
  return {
    choice,
    choose: (change: Partial<typeof choice>) => setChoice({ ...choice, ...change }),
    policy: choice.name ? made.data?.policy : undefined,
    error: choice.name ? made.error : null,
    isPending: choice.name !== "" && !isReady,
  };
}

export function PresetPicker({ choice, choose, error, isPending }: ReturnType<typeof usePreset>) {
  const presets = useQuery({
    queryKey: ["policy-presets"],
    queryFn: () => reply(publicApi.GET("/api/policies/presets")),
    staleTime: "static",
  });
  // The form must not be saved with a policy that is wider than the choice on show.
  const objection = error ? inWords(error) : isPending ? "Wait for the preset to be filled in." : "";
  const scope = (label: string, part: "bucket" | "prefix") => (
    <TextField
      label={label}
      name={`preset.${part}`}
      required={false}
      placeholder="Any"
      disabled={!choice.name}
      value={choice[part]}
      onChange={({ target }) => choose({ [part]: target.value })}
    />
  );
  return (
    <Loaded query={presets}>
      {({ items }) => (
        <div className="inset">
          <div className="presets">
            <SelectField
              label="Preset"
              name="preset"
              value={choice.name}
              ref={(select) => select?.setCustomValidity(objection)}
              onChange={({ target }) => choose({ name: target.value })}
              options={[["", "None"], ...items.map(({ name }) => [name, capitalised(name)] as const)]}
            />
            {scope("Bucket", "bucket")}
            {scope("Prefix", "prefix")}
          </div>
          <p role="status" className={error ? "hint bad" : "hint"}>
            {error
              ? objection
              : (items.find(({ name }) => name === choice.name)?.description ??
                "Choose one, or write a policy below.")}
          </p>
        </div>
      )}
    </Loaded>
  );
}
