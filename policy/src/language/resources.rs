//! A statement's resources.

use super::{
    context::S3_ARN,
    json::{Node, Notices, PolicyError},
    pattern::{Pattern, Variables},
    vocabulary::is_other_service,
};

const ARN_FIELDS: usize = 6;
/// S3's resources that, unlike buckets, have a region or an account.
const OTHER_S3_RESOURCES: [&str; 6] =
    ["*", "accesspoint", "access-grants", "async-request", "job", "storage-lens"];

pub(super) fn compile(list: &Node<'_>, notices: &mut Notices) -> Result<Vec<Pattern>, PolicyError> {
    let mut patterns = Vec::new();
    for node in list.one_or_more()? {
        let text = node.string()?;
        let own = own_forms(&text).ok_or_else(|| {
            node.error(format!(
                "the resource {text:?} is not supported; write \"*\", \"{S3_ARN}bucket\" or \"{S3_ARN}bucket/key\""
            ))
        })?;
        if own.is_empty() {
            notices.add(&node, format!("the resource {text:?} names nothing here"));
        }
        for form in own {
            let pattern = Pattern::with_wildcards(&form).map_err(|message| node.error(message))?;
            pattern.unknown_variable().inspect(|name| notices.add_unknown(&node, name));
            patterns.push(pattern);
        }
    }
    Ok(patterns)
}

/// The resource as Postern's own ARNs would spell it, once for each of its services that it covers.
/// `None` for what is no resource anywhere.
fn own_forms(text: &str) -> Option<Vec<String>> {
    // Stored policies may name a role or a federated user loosely, and must still load.
    let names = |start, kind| text.starts_with(start) && text.contains(kind);
    if text == "*" || names("arn:aws:iam::", ":role/") || names("arn:aws:sts::", ":federated-user/") {
        return Some(vec![text.to_owned()]);
    }
    let ["arn", partition, service, region, account, resource] = fields(text)? else { return None };
    let is_aws = partition.starts_with("aws-") || covers(partition, "aws") || covers(partition, "aws-cn");
    let is_own = |own: &str| is_aws && covers(service, own) && covers(region, "");
    let mut forms = Vec::new();
    if is_own("s3") && covers(account, "") {
        forms.push(format!("{S3_ARN}{resource}"));
    }
    forms.extend(
        ["iam", "sts"]
            .into_iter()
            .filter(|own| is_own(own))
            .map(|own| format!("arn:aws:{own}::{account}:{resource}")),
    );
    let is_elsewhere = match service {
        "s3" => is_aws && OTHER_S3_RESOURCES.iter().any(|kind| resource.starts_with(kind)),
        _ => service == "*" || is_other_service(&service.to_ascii_lowercase()),
    };
    (!resource.is_empty() && (is_elsewhere || !forms.is_empty())).then_some(forms)
}

/// A variable's colon parts nothing, and a last `*` stands for the fields after it too.
fn fields(text: &str) -> Option<[&str; ARN_FIELDS]> {
    let mut in_variable = false;
    let parts_fields = |character| {
        in_variable = (in_variable || character == '{') && character != '}';
        character == ':' && !in_variable
    };
    let mut fields: Vec<_> = text.splitn(ARN_FIELDS, parts_fields).collect();
    if fields.last() == Some(&"*") {
        fields.resize(ARN_FIELDS, "*");
    }
    fields.try_into().ok()
}

fn covers(field: &str, value: &str) -> bool {
    !field.contains('$')
        && Pattern::with_wildcards(field).is_ok_and(|field| field.matches(value, Variables::default()))
}
