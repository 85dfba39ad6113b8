import { useMutation, useQuery } from "@tanstack/react-query";
import { useState } from "react";
import { publicApi, reply } from "../api/client";
import { inWords } from "../api/problem";
import type { Policy } from "../api/schema";
import { Button } from "../kit/Button";
import { SelectField, TextField } from "../kit/fields";
import { Loaded } from "../kit/states";
import { capitalised } from "../text/words";

export function PresetPicker({ onPicked }: { onPicked: (policy: Policy) => void }) {
  const [name, setName] = useState("read-only");
  const [bucket, setBucket] = useState("");
  const [prefix, setPrefix] = useState("");
  const presets = useQuery({
    queryKey: ["policy-presets"],
    queryFn: () => reply(publicApi.GET("/api/policies/presets")),
    staleTime: "static",
  });
  const params = { path: { name }, query: { bucket: bucket.trim(), prefix } };
  const fill = useMutation({
    mutationFn: () => reply(publicApi.GET("/api/policies/presets/{name}", { params })),
    onSuccess: ({ policy }) => onPicked(policy),
  });
  return (
    <Loaded query={presets}>
      {({ items }) => (
        <div className="inset">
          <div className="presets">
            <SelectField
              label="Preset"
              name="preset"
              value={name}
              onChange={(event) => setName(event.target.value)}
              options={items.map(({ name }) => [name, capitalised(name)])}
            />
            <TextField
              label="Bucket"
              name="presetBucket"
              required={false}
              placeholder="Any"
              onChange={(event) => setBucket(event.target.value)}
            />
            <TextField
              label="Prefix"
              name="presetPrefix"
              required={false}
              placeholder="Any"
              onChange={(event) => setPrefix(event.target.value)}
            />
            <Button busy={fill.isPending} onClick={() => fill.mutate()}>
              Use preset
            </Button>
          </div>
          {fill.error ? (
            <p role="alert" className="hint bad">
              {inWords(fill.error)}
            </p>
          ) : (
            <p className="hint">{items.find((preset) => preset.name === name)?.description}</p>
          )}
        </div>
      )}
    </Loaded>
  );
}
