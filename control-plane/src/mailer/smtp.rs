//! Sends through an SMTP server.

use async_trait::async_trait;
use lettre::{
    AsyncSmtpTransport, AsyncTransport, Tokio1Executor,
    message::{Mailbox, MultiPart},
};
use postern_policy::Secret;
use url::Url;

use super::{MailSettingError, Mailer, Message, Retry, SEND_TIMEOUT, SendError};
use crate::outbound::is_loopback;

const SMTP_PORT: u16 = 25;

pub(super) struct Smtp {
    transport: AsyncSmtpTransport<Tokio1Executor>,
    from: Mailbox,
}

impl Smtp {
    pub fn new(url: &Secret, from: Mailbox) -> Result<Self, MailSettingError> {
        // Neither error is shown, since it may quote the password.
        let url = Url::parse(url.expose().trim()).map_err(|_| MailSettingError::SmtpUrl)?;
        let builder = AsyncSmtpTransport::<Tokio1Executor>::from_url(with_chosen_tls(url)?.as_str());
        let transport = builder.map_err(|_| MailSettingError::SmtpUrl)?.timeout(Some(SEND_TIMEOUT)).build();
        Ok(Self { transport, from })
    }
}

#[async_trait]
impl Mailer for Smtp {
    async fn send(&self, message: &Message) -> Result<(), SendError> {
        let unsendable = |cause: String| SendError { cause, retry: Retry::Never };
        let to =
            message.to.parse().map_err(|error| unsendable(format!("the address is not valid: {error}")))?;
        let mail = lettre::Message::builder()
            .message_id(Some(format!("<{}@{}>", message.id, self.from.email.domain())))
            .from(self.from.clone())
            .to(Mailbox::new(None, to))
            .subject(&message.subject)
            .multipart(MultiPart::alternative_plain_html(message.text.clone(), message.html.clone()))
            .map_err(|error| unsendable(error.to_string()))?;
        // The transport's own timeout covers only connecting.
        match tokio::time::timeout(2 * SEND_TIMEOUT, self.transport.send(mail)).await {
            Ok(Ok(_)) => Ok(()),
            Ok(Err(error)) if error.is_permanent() => Err(unsendable(format!("SMTP: {error}"))),
            Ok(Err(error)) => Err(SendError { cause: format!("SMTP: {error}"), retry: Retry::WithBackOff }),
            Err(_) => Err(SendError {
                cause: "the SMTP server stopped answering".to_owned(),
                retry: Retry::WithBackOff,
            }),
        }
    }
}

/// lettre ignores unknown parameters, and reads `smtp://` without `tls` as never using TLS. Beyond this
/// machine we use STARTTLS where it is offered, and a password goes without it only after `?tls=off`.
fn with_chosen_tls(mut url: Url) -> Result<Url, MailSettingError> {
    let (is_local, has_password) = (is_loopback(&url), url.password().is_some());
    let tls = match url.query().unwrap_or_default() {
        "" | "tls=opportunistic" if has_password && !is_local => Some("tls=required"),
        "" if is_local => None,
        "" => {
            if url.scheme() == "smtp" {
                _ = url.set_port(url.port().or(Some(SMTP_PORT)));
            }
            Some("tls=opportunistic")
        }
        "tls=required" => Some("tls=required"),
        "tls=opportunistic" => Some("tls=opportunistic"),
        "tls=off" => None,
        _ => return Err(MailSettingError::SmtpParameter),
    };
    url.set_query(tls.filter(|_| url.scheme() == "smtp"));
    Ok(url)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_password_leaves_the_machine_in_the_clear_only_when_asked_to() {
        for (given, used) in [
            ("smtp://a:b@mail.example.com", "smtp://a:b@mail.example.com?tls=required"),
            ("smtp://a:b@mail.example.com?", "smtp://a:b@mail.example.com?tls=required"),
            ("smtp://a:b@mail.example.com?tls=opportunistic", "smtp://a:b@mail.example.com?tls=required"),
            ("smtp://mail.example.com", "smtp://mail.example.com:25?tls=opportunistic"),
            ("smtp://a:b@mail.example.com?tls=off", "smtp://a:b@mail.example.com"),
            ("smtps://a:b@mail.example.com", "smtps://a:b@mail.example.com"),
            ("smtp://a:b@127.0.0.1:2525", "smtp://a:b@127.0.0.1:2525"),
            ("smtp://a:b@[::1]:2525", "smtp://a:b@[::1]:2525"),
        ] {
            assert_eq!(with_chosen_tls(given.parse().unwrap()).unwrap().as_str(), used);
        }
    }
}
