import { keepPreviousData, useQuery } from "@tanstack/react-query";
import { useState } from "react";
import { api, byId, reply } from "../api/client";
import type { User, Volume } from "../api/schema";
import { BucketNameField } from "../buckets/NewBucketDialog";
import { FormDialog } from "../kit/dialogs";
import { SelectField } from "../kit/fields";
import type { Values } from "../kit/Form";
import { SearchBox } from "../kit/SearchBox";
import { sentence } from "../text/words";

export function GiveDialog({ volume: { id, name } }: { volume: Volume }) {
  function give(values: Values) {
    const body = { userId: values.text("userId"), name: values.text("name") };
    return reply(api.POST("/api/admin/volumes/{id}/transfer", { ...byId(id), body }));
  }
  return (
    <FormDialog
      title={`Give ${name} to a user`}
      description="They get a bucket with all of its files, which then count towards their tenant’s storage. Its retention rules wait until they save them."
      action="Give"
      done="Volume given"
      submit={give}
    >
      <UserField />
      <BucketNameField label="Bucket name" defaultValue={name} />
    </FormDialog>
  );
}

function UserField() {
  const [search, setSearch] = useState("");
  const { data, error } = useQuery({
    queryKey: ["user-options", search],
    queryFn: () => reply(api.GET("/api/admin/users", { params: { query: { search, limit: 200 } } })),
    placeholderData: keepPreviousData,
  });
  const users = data?.items.map((user) => [user.id, identify(user)] as const) ?? [];
  return (
    <>
      <SearchBox label="Find by name or email" value={search} onChange={setSearch} />
      <SelectField
        label="User"
        name="userId"
        required
        options={[["", data?.items.length === 0 ? "Nobody matches" : "Choose a user"], ...users]}
        hint={
          error ? sentence(error.message) : data?.nextCursor && "These are the first 200; search for others."
        }
      />
    </>
  );
}

/** People choose their own names, so a name alone could pass for someone else's. */
function identify({ id, kind, name, email, tenantName }: User): string {
  if (kind === "service") return `${name}, a service account of ${tenantName}`;
  return email ?? `${id} (${name})`;
}
