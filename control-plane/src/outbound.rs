//! HTTP calls that carry one of the operator's credentials.

use std::{net::IpAddr, time::Duration};

use reqwest::{Client, redirect};
use url::Url;

/// Follows no redirect, and hands no proxy what was meant to stay on this machine.
pub fn client(url: &Url, timeout: Duration) -> reqwest::Result<Client> {
    let builder = Client::builder()
        .user_agent(concat!("postern/", env!("CARGO_PKG_VERSION")))
        .redirect(redirect::Policy::none())
        .timeout(timeout);
    if is_loopback(url) { builder.no_proxy() } else { builder }.build()
}

pub fn is_loopback(url: &Url) -> bool {
    let host = url.host_str().unwrap_or_default().trim_matches(['[', ']']);
    host.eq_ignore_ascii_case("localhost") || host.parse().is_ok_and(|address: IpAddr| address.is_loopback())
}

/// Whether what is sent to this address leaves the machine as plain HTTP.
pub fn is_in_the_clear(url: &str) -> bool {
    Url::parse(url.trim()).is_ok_and(|url| url.scheme() == "http" && !is_loopback(&url))
}

pub fn causes(error: &(dyn std::error::Error + 'static)) -> String {
    let chain = std::iter::successors(Some(error), |error| error.source());
    chain.map(ToString::to_string).collect::<Vec<_>>().join(": ")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_plain_http_beyond_this_machine_is_in_the_clear() {
        for url in ["http://logs.example", " HTTP://192.0.2.1/", "http://localhost.example"] {
            assert!(is_in_the_clear(url), "{url}");
        }
        for url in ["https://logs.example", "http://LOCALHOST:1", "http://127.0.0.2", "http://[::1]"] {
            assert!(!is_in_the_clear(url), "{url}");
        }
    }
}
