//! Erasing a tenant: its users first, so that nobody writes any more, then its volumes, then itself.

use postern_policy::{Tenant, TenantId, Volume, VolumeState};
use postern_storage::{
    catalog::{Directory, Edit, VolumeRules},
    control::Batch,
};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{
    erasure::{Eraser, Kept},
    extent::{self, Cause, UsersPlace},
};
use crate::{
    ControlPlane,
    api::{Problem, Reply},
    claims,
    failure::Failure,
    tasks::{Context, Kind},
    tenants,
    user_admin::deletion,
};

const USERS_PER_COMMIT: usize = 100;

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct TenantErasure {
    tenant_id: TenantId,
}

impl TenantErasure {
    /// From this commit on the tenant gets no new user or bucket. Its limits would only slow the erasure.
    pub(super) fn begin(directory: &Directory, edit: &mut Edit, tenant: &Tenant) -> Reply<Self> {
        let mut administrators = directory.users();
        administrators.retain(|user| user.is_active_administrator());
        let survives =
            |tenant_id| tenant_id != tenant.id && directory.tenant(tenant_id).is_some_and(|it| !it.erasing);
        if administrators.iter().any(|user| user.tenant_id == tenant.id)
            && !administrators.iter().any(|user| survives(user.tenant_id))
        {
            let detail = "the tenant has the last administrator; make someone else an administrator first";
            return Err(Problem::conflict("lastAdministrator", detail));
        }
        edit.put(Tenant {
            id: tenant.id,
            erasing: true,
            ..Tenant::new(tenant.name.clone(), tenant.created_at)
        });
        Ok(Self { tenant_id: tenant.id })
    }

    async fn delete_users(&self, eraser: &mut Eraser<'_>) -> Result<(), Failure> {
        let (plane, directory) = (eraser.plane, eraser.plane.directory());
        for users in directory.users_in(self.tenant_id).chunks(USERS_PER_COMMIT) {
            let (mut records, mut keys, mut connected) = (Batch::new(), 0, Vec::new());
            for user in users {
                records.extend(
                    deletion::own_records(plane.records(), user.id).await.map_err(Failure::internal)?,
                );
                keys += directory.keys_of(user.id).len();
                connected.extend(
                    directory.volumes_of(user).into_iter().filter(|it| extent::is_users(directory, it)),
                );
            }
            connected.iter().for_each(|volume| eraser.keep(Kept::new(volume, Cause::UsersStorage)));
            connected.retain(|volume| UsersPlace::of(directory, volume).is_some());
            let unproven = claims::unproven(plane, &connected).await;
            let proven = connected.iter().filter(|volume| !unproven.contains(&volume.id));
            eraser.remains.users_places.extend(proven.filter_map(|volume| UsersPlace::of(directory, volume)));
            if !connected.is_empty() {
                eraser.context.save(&eraser.remains).await?;
            }
            let deleting = eraser.change(|directory, edit| {
                let present = users.iter().filter_map(|user| directory.user(user.id));
                present.for_each(|user| deletion::remove(directory, edit, &user));
                edit.batch().extend(records.clone());
            });
            deleting.await?;
            eraser.context.add("users", users.len() as u64);
            eraser.context.add("keys", keys as u64);
            eraser.context.save(&eraser.remains).await?;
        }
        Ok(())
    }

    /// Removes the buckets and rules, and marks every volume that is the tenant's alone.
    fn condemn(&self, directory: &Directory, edit: &mut Edit) {
        directory.buckets_in(self.tenant_id).iter().for_each(|bucket| edit.remove(&**bucket));
        let volumes = directory.volumes_in(self.tenant_id).into_iter().map(|volume| Volume::clone(&volume));
        for volume in volumes.chain(extent::areas(directory, self.tenant_id)) {
            edit.batch().delete::<VolumeRules>(&volume.id.to_string());
            edit.put(Volume {
                state: if volume.shared { volume.state } else { VolumeState::Erasing },
                ..volume
            });
        }
    }
}

impl Kind for TenantErasure {
    const NAME: &'static str = "tenantErasure";

    async fn run(self, plane: &ControlPlane, context: &Context) -> Result<Value, Failure> {
        let (mut eraser, id) = (Eraser::start(plane, context).await?, self.tenant_id);
        if plane.directory().tenant(id).is_some_and(|tenant| tenant.erasing) {
            self.delete_users(&mut eraser).await?;
            eraser.change(|directory, edit| self.condemn(directory, edit)).await?;
            let volumes = extent::in_order(plane.directory().volumes_in(id));
            volumes.iter().filter(|it| it.shared).for_each(|it| eraser.keep(Kept::new(it, Cause::Shared)));
            eraser.erase_all(volumes, |_| true).await?;
            context.save(&eraser.remains).await?;
            let ending = eraser.change(|directory, edit| {
                for parent in directory.volumes_in(id).iter().filter(|it| it.has_folders() && !it.shared) {
                    edit.forget_parent(directory, parent);
                }
                directory.tenant(id).inspect(|tenant| tenants::remove(plane, edit, tenant));
            });
            ending.await?;
        }
        eraser.close(Some(id), &format!("tenant {id}")).await
    }
}
