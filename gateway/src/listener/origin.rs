//! Where a request came from, according to the proxies that the operator trusts.

use std::net::{IpAddr, SocketAddr};

use http::HeaderMap;
use ipnet::IpNet;
use postern_policy::Origin;

pub(super) fn is_among(address: IpAddr, proxies: &[IpNet]) -> bool {
    proxies.iter().any(|range| range.contains(&address))
}

/// Each proxy appends its peer, so the client is the last entry that is not a proxy. Whatever stands
/// before that entry, the client wrote itself.
pub(super) fn forwarded(proxy: Origin, headers: &HeaderMap, proxies: &[IpNet]) -> Origin {
    let mut origin = proxy;
    for hop in from_last(headers, "x-forwarded-for").map_while(address) {
        origin.address = Some(hop);
        if !is_among(hop, proxies) {
            break;
        }
    }
    if let Some(scheme) = from_last(headers, "x-forwarded-proto").next() {
        origin.secure = scheme.eq_ignore_ascii_case(b"https");
    }
    origin
}

fn from_last<'a>(headers: &'a HeaderMap, name: &'static str) -> impl Iterator<Item = &'a [u8]> {
    let lines = headers.get_all(name).into_iter().rev();
    lines.flat_map(|line| line.as_bytes().rsplit(|byte| *byte == b',')).map(<[u8]>::trim_ascii)
}

/// Some load balancers add the client's port.
fn address(entry: &[u8]) -> Option<IpAddr> {
    let text = str::from_utf8(entry).ok()?;
    let address = text.parse().or_else(|_| text.parse().map(|with_port: SocketAddr| with_port.ip()));
    address.ok().map(|address| address.to_canonical())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn through_proxy(name: &'static str, lines: &[&str]) -> Origin {
        let mut headers = HeaderMap::new();
        for line in lines {
            headers.append(name, line.parse().unwrap());
        }
        let proxy = Origin { address: "10.0.0.1".parse().ok(), secure: false };
        forwarded(proxy, &headers, &["10.0.0.0/8".parse().unwrap()])
    }

    #[test]
    fn the_client_is_the_last_hop_that_is_not_a_proxy() {
        for (lines, client) in [
            (&["192.0.2.1"][..], "192.0.2.1"),
            (&["198.51.100.9, 192.0.2.1, 10.0.0.2"], "192.0.2.1"),
            (&["198.51.100.9", "192.0.2.1:4711"], "192.0.2.1"),
            (&["[2001:db8::1]:4711"], "2001:db8::1"),
            (&["::ffff:192.0.2.1"], "192.0.2.1"),
            (&["198.51.100.9, unknown"], "10.0.0.1"),
            (&[], "10.0.0.1"),
        ] {
            assert_eq!(through_proxy("x-forwarded-for", lines).address, client.parse().ok(), "{lines:?}");
        }
    }

    #[test]
    fn the_nearest_proxy_says_whether_the_request_was_secure() {
        assert!(through_proxy("x-forwarded-proto", &["HTTPS"]).secure);
        assert!(!through_proxy("x-forwarded-proto", &["https, http"]).secure);
        assert!(!through_proxy("x-forwarded-proto", &[]).secure);
    }
}
