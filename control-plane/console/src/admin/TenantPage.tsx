import { useQuery } from "@tanstack/react-query";
import { Calculator, ChevronDown, Gauge, Pencil, ScrollText, Trash2, Users } from "lucide-react";
import { navigate } from "wouter/use-browser-location";
import { api, byId, reply } from "../api/client";
import type { Tenant } from "../api/schema";
import { BucketsSection } from "../buckets/BucketsSection";
import { Button } from "../kit/Button";
import { confirm, FormDialog, openDialog } from "../kit/dialogs";
import { TextField } from "../kit/fields";
import { Menu } from "../kit/Menu";
import { Page, Section } from "../kit/Page";
import { Loaded } from "../kit/states";
import { useAction } from "../kit/toasts";
import { TenantUsage } from "../usage/TenantUsage";
import { changeTenant, LimitsDialog } from "./LimitsDialog";
import { UserList } from "./UserList";

export function TenantPage({ id }: { id: string }) {
  const tenant = useQuery({
    queryKey: ["tenant", id],
    queryFn: () => reply(api.GET("/api/admin/tenants/{id}", byId(id))),
  });
  return (
    <Page
      title={tenant.data?.name ?? "Tenant"}
      description={<code>{id}</code>}
      back={{ to: "/admin/tenants", label: "Tenants" }}
      actions={tenant.data && <TenantActions tenant={tenant.data} />}
    >
      <Loaded query={tenant}>
        {() => (
          <>
            <TenantUsage tenantId={id} />
            <Section title="Users">
              <UserList
                filter={{ tenantId: id }}
                empty={{
                  icon: Users,
                  title: "No users",
                  text: "Choose this tenant when you invite someone.",
                }}
              />
            </Section>
            <BucketsSection
              owner={{ tenantId: id }}
              description="A bucket added here is for all of the tenant’s users."
            />
          </>
        )}
      </Loaded>
    </Page>
  );
}

function TenantActions({ tenant }: { tenant: Tenant }) {
  const { id, name } = tenant;
  const recount = useAction(
    () => reply(api.POST("/api/admin/tenants/{id}/recount", byId(id))),
    "Storage is being counted again",
  );
  const rename = () =>
    openDialog(
      <FormDialog
        title={`Rename ${name}`}
        action="Save"
        done="Saved"
        submit={(values) => changeTenant(tenant, { name: values.text("name") })}
      >
        <TextField label="Name" name="name" defaultValue={name} />
      </FormDialog>,
    );
  const remove = () =>
    confirm({
      title: `Delete ${name}?`,
      description: "Only a tenant without users can be deleted. Its files stay in storage.",
      action: "Delete",
      done: "Tenant deleted",
      async submit() {
        await reply(api.DELETE("/api/admin/tenants/{id}", byId(id)));
        navigate("/admin/tenants", { replace: true });
      },
    });
  return (
    <>
      <Button icon={Gauge} onClick={() => openDialog(<LimitsDialog tenant={tenant} />)}>
        Edit limits
      </Button>
      <Menu
        trigger={
          <Button>
            Manage
            <ChevronDown />
          </Button>
        }
        items={[
          { label: "Rename", icon: Pencil, run: rename },
          { label: "Activity", icon: ScrollText, run: () => navigate(`/admin/audit?tenant=${id}`) },
          { label: "Recount storage", icon: Calculator, run: () => recount.mutate() },
          { label: "Delete", icon: Trash2, danger: true, run: remove },
        ]}
      />
    </>
  );
}
