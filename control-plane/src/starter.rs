//! The account that a new installation starts with.

use chrono::Utc;
use postern_policy::{AccessKeyId, Bucket, BucketName, ChangePermit, ConnectionId, Secret, TenantId, User};
use postern_storage::{
    audit::{Category, Event, Outcome, RequestId},
    catalog::Placer,
    control::Record,
};
use serde::{Deserialize, Serialize};

use crate::{ControlPlane, Problem, connections, keys, tenants};

const NAME: &str = "starter";

/// A service account's managed bucket and key.
pub struct Starter {
    pub bucket: BucketName,
    pub access_key_id: AccessKeyId,
    pub secret_access_key: Secret,
}

/// Keeps a starter account that was deleted from coming back.
#[derive(Serialize, Deserialize)]
struct Provisioned {}

impl Record for Provisioned {
    const KIND: &'static str = "starter";

    fn id(&self) -> String {
        NAME.to_owned()
    }

    fn tenant(&self) -> Option<TenantId> {
        None
    }
}

impl ControlPlane {
    /// Makes the starter account if this installation has never had it and has no tenant yet.
    pub async fn provision_starter(&self) -> Result<Option<Starter>, Problem> {
        if self.records().get::<Provisioned>(NAME).await?.is_some() {
            return Ok(None);
        }
        let ticket = self.audit.admit().await?;
        let name = BucketName::parse(NAME).map_err(Problem::internal)?;
        let made = self
            .change(&ChangePermit::OWN_WORK, |directory, edit| {
                if !directory.tenants().is_empty() {
                    return Ok(None);
                }
                let tenant = tenants::for_new_user(directory, edit, None, NAME)?;
                let user = User::service_account(NAME.to_owned(), tenant, Utc::now());
                let (key, secret_access_key) = keys::generate(&self.vault, &user, NAME.to_owned());
                let starter =
                    Starter { bucket: name.clone(), access_key_id: key.id.clone(), secret_access_key };
                let managed = connections::find(directory, ConnectionId::MANAGED, None)?;
                edit.put(user.clone());
                edit.add_bucket(
                    directory,
                    Bucket::managed(name.clone(), &user, Utc::now()),
                    &managed,
                    Placer::Owner,
                )?;
                edit.put(key);
                edit.batch().put(&Provisioned {});
                Ok(Some((user, starter)))
            })
            .await?;
        let Some((user, starter)) = made else { return Ok(None) };
        let event = Event {
            tenant_id: Some(user.tenant_id),
            access_key_id: starter.access_key_id.as_str(),
            bucket: NAME,
            detail: &format!("at first start; for {NAME} ({})", user.id),
            ..Event::new(RequestId::generate(), Category::Admin, "CreateStarterAccount", Outcome::Ok)
        };
        ticket.record(&event).durable().await?;
        Ok(Some(starter))
    }
}
