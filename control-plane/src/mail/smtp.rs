//! Sends through an SMTP server.

use async_trait::async_trait;
use lettre::{
    AsyncSmtpTransport, AsyncTransport, Tokio1Executor,
    message::{Mailbox, MultiPart},
};
use postern_policy::Secret;
use url::Url;

use super::{MailSettingError, Mailer, Message, Retry, SEND_TIMEOUT, SendError};

const SMTP_PORT: u16 = 25;

pub(super) struct Smtp {
    transport: AsyncSmtpTransport<Tokio1Executor>,
    from: Mailbox,
}

impl Smtp {
    pub fn new(url: &Secret, from: Mailbox) -> Result<Self, MailSettingError> {
        // Neither error is shown, since it may quote the password.
        let url = Url::parse(url.expose().trim()).map_err(|_| MailSettingError::SmtpUrl)?;
        let builder = AsyncSmtpTransport::<Tokio1Executor>::from_url(with_default_tls(url).as_str());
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

/// lettre reads a bare `smtp://` as never using TLS. Beyond this machine we use STARTTLS where it is
/// offered, and insist on it before sending a password. `?tls=off` asks for lettre's reading.
fn with_default_tls(mut url: Url) -> Url {
    let host = url.host_str().unwrap_or_default();
    let is_local = host == "localhost" || host.parse().is_ok_and(|ip: std::net::IpAddr| ip.is_loopback());
    match url.query() {
        Some("tls=off") => url.set_query(None),
        None if url.scheme() == "smtp" && !is_local => {
            if url.password().is_some() {
                url.set_query(Some("tls=required"));
            } else {
                _ = url.set_port(url.port().or(Some(SMTP_PORT)));
                url.set_query(Some("tls=opportunistic"));
            }
        }
        _ => {}
    }
    url
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_password_leaves_the_machine_in_the_clear_only_when_asked_to() {
        for (given, used) in [
            ("smtp://a:b@mail.example.com", "smtp://a:b@mail.example.com?tls=required"),
            ("smtp://mail.example.com", "smtp://mail.example.com:25?tls=opportunistic"),
            ("smtp://a:b@mail.example.com?tls=off", "smtp://a:b@mail.example.com"),
            ("smtps://a:b@mail.example.com", "smtps://a:b@mail.example.com"),
            ("smtp://a:b@127.0.0.1:2525", "smtp://a:b@127.0.0.1:2525"),
        ] {
            assert_eq!(with_default_tls(given.parse().unwrap()).as_str(), used);
        }
    }
}
