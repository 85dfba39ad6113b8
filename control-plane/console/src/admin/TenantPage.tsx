import { useQuery } from "@tanstack/react-query";
import { Calculator, ChevronDown, Eraser, Gauge, Pencil, ScrollText, Trash2, Users } from "lucide-react";
import { navigate } from "wouter/use-browser-location";
import { api, byId, reply } from "../api/client";
import { hasCode } from "../api/problem";
import type { Tenant } from "../api/schema";
import { BucketsSection } from "../buckets/BucketsSection";
import { Button } from "../kit/Button";
import { confirm, FormDialog, openDialog } from "../kit/dialogs";
import { TextField } from "../kit/fields";
import { Menu } from "../kit/Menu";
import { Notice } from "../kit/Notice";
import { Page, Section } from "../kit/Page";
import { Loaded } from "../kit/states";
import { useAction } from "../kit/toasts";
import { isUnderWay } from "../kit/WorkStatus";
import { TaskList, useTasks } from "../tasks/TaskList";
import { TenantUsage } from "../usage/TenantUsage";
import { TenantErasureDialog } from "../volumes/ErasureDialog";
import { VolumeList } from "../volumes/VolumeList";
import { changeTenant, LimitsDialog } from "./LimitsDialog";
import { UserList } from "./UserList";

export function TenantPage({ id }: { id: string }) {
  const tenant = useQuery({
    queryKey: ["tenant", id],
    queryFn: () => reply(api.GET("/api/admin/tenants/{id}", byId(id))),
    refetchInterval: ({ state }) => state.data?.erasing === true && !hasCode(state.error, "notFound") && 1500,
  });
  const isGone = hasCode(tenant.error, "notFound");
  return (
    <Page
      title={tenant.data?.name ?? "Tenant"}
      description={<code>{id}</code>}
      back={{ to: "/admin/tenants", label: "Tenants" }}
      actions={tenant.data && !isGone && <TenantActions tenant={tenant.data} />}
    >
      <Loaded query={tenant}>
        {({ erasing }) =>
          erasing ? (
            <Erasure tenantId={id} isOver={isGone} />
          ) : (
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
              <Section
                title="Volumes"
                description="Where its files are kept. One that no bucket shows can be given to a user or erased."
              >
                <VolumeList filter={{ tenantId: id }} />
              </Section>
            </>
          )
        }
      </Loaded>
    </Page>
  );
}

function Erasure({ tenantId, isOver }: { tenantId: string; isOver: boolean }) {
  return (
    <>
      {isOver ? (
        <Notice>This tenant has been erased. Its task says what went and what was kept.</Notice>
      ) : (
        <Notice tone="warning">
          <strong>This tenant is being erased.</strong> It takes no new users or buckets. If the task fails,
          erase it again.
        </Notice>
      )}
      <Section title="Tasks">
        <TaskList filter={{ tenantId }} />
      </Section>
    </>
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
      description:
        "Only a tenant without users can be deleted. Its volumes stay, with their files. To remove those too, erase the tenant instead.",
      action: "Delete",
      done: "Tenant deleted",
      async submit() {
        await reply(api.DELETE("/api/admin/tenants/{id}", byId(id)));
        navigate("/admin/tenants", { replace: true });
      },
    });
  const erase = () => openDialog(<TenantErasureDialog tenant={tenant} />);
  if (tenant.erasing) return <EraseAgain tenantId={id} erase={erase} />;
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
          { label: "Erase", icon: Eraser, danger: true, run: erase },
        ]}
      />
    </>
  );
}

/** Offered once the erasure's task has failed. */
function EraseAgain({ tenantId, erase }: { tenantId: string; erase: () => void }) {
  const tasks = useTasks({ tenantId }).data;
  if (!tasks || tasks.some(isUnderWay) || tasks[0]?.status === "succeeded") return null;
  return (
    <Button icon={Eraser} onClick={erase}>
      Erase again
    </Button>
  );
}
