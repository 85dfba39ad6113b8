//! A user as the API shows them, with how far they are from signing in.

use postern_policy::{Role, Status, Timestamp, User, UserKind};
use serde::Serialize;
use utoipa::ToSchema;
use uuid::Uuid;

use super::{
    account::Account,
    invitations::{self, InvitationView},
};
use crate::{
    ControlPlane,
    api::{
        Problem,
        schemas::{RoleSchema, StatusSchema, UserKindSchema},
    },
    policies::{self, PolicyDocument, PolicySchema},
    users::identities,
};

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
#[schema(as = User)]
pub struct UserView {
    id: Uuid,
    tenant_id: Uuid,
    tenant_name: String,
    #[schema(value_type = UserKindSchema)]
    kind: UserKind,
    name: String,
    /// The person or their issuer chose the name, so it says nothing of who they are.
    name_is_chosen: bool,
    /// A service account has none.
    #[schema(required)]
    email: Option<String>,
    #[schema(value_type = RoleSchema)]
    role: Role,
    #[schema(value_type = StatusSchema)]
    status: Status,
    #[schema(value_type = String, format = DateTime)]
    created_at: Timestamp,
    #[schema(required, value_type = Option<String>, format = DateTime)]
    last_login_at: Option<Timestamp>,
    /// `null` once it is accepted or revoked.
    #[schema(required)]
    invitation: Option<InvitationView>,
    #[schema(required, value_type = Option<PolicySchema>)]
    policy: Option<PolicyDocument>,
    /// A service account that may get temporary credentials for its tenant's users.
    trusted: bool,
    identities: Vec<identities::IdentityView>,
}

pub async fn view(plane: &ControlPlane, user: &User) -> Result<UserView, Problem> {
    let tenant = plane.directory().tenant(user.tenant_id);
    let last_login_at = match user.kind {
        UserKind::Person => Account::of(plane, user).await?.last_login_at,
        UserKind::Service => None,
    };
    let invitation =
        if user.status == Status::Invited { invitations::view(plane, user.id).await? } else { None };
    Ok(UserView {
        id: user.id.0,
        tenant_id: user.tenant_id.0,
        tenant_name: tenant.map(|tenant| tenant.name.clone()).unwrap_or_default(),
        kind: user.kind,
        name: user.name.clone(),
        name_is_chosen: user.has_chosen_name(),
        email: user.email.clone(),
        role: user.role,
        status: user.status,
        created_at: user.created_at,
        last_login_at,
        invitation,
        policy: policies::document(&user.policy),
        trusted: user.trusted,
        identities: identities::view(user),
    })
}
