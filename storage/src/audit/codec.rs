//! An event's stored form.
//!
//! Fields that differ from request to request come first. Those that repeat follow in one run, which
//! compresses to a single match.

use std::{net::IpAddr, time::Duration};

use postern_policy::{BucketId, ConnectionId, MAX_KEY_BYTES, TenantId, Timestamp, UserId};
use uuid::Uuid;

use super::{Category, Event, Outcome, RequestId};

const MAX_NAME_BYTES: usize = 320;
const MAX_DETAIL_BYTES: usize = 2048;

/// Appends the event, led by its length in two bytes.
pub(super) fn encode(event: &Event<'_>, out: &mut Vec<u8>) {
    let start = out.len();
    out.extend_from_slice(&[0, 0]);
    out.extend_from_slice(&event.request_id.0);
    let since_id = event.time.timestamp_micros().wrapping_sub(event.request_id.micros());
    put_number(out, ((since_id << 1) ^ (since_id >> 63)) as u64);
    put_number(out, u64::try_from(event.duration.as_micros()).unwrap_or(u64::MAX));
    put_number(out, event.bytes_in);
    put_number(out, event.bytes_out);
    put_text(out, event.key, MAX_KEY_BYTES);
    put_text(out, event.source_key, MAX_KEY_BYTES);
    put_text(out, event.source_bucket, MAX_NAME_BYTES);
    put_text(out, event.detail, MAX_DETAIL_BYTES);
    put_number(out, event.count);
    put_number(out, event.status.into());
    out.extend_from_slice(&[event.category as u8, event.outcome as u8]);
    for text in [event.action, event.error_code, event.user_agent, event.endpoint] {
        put_text(out, text, MAX_NAME_BYTES);
    }
    put_id(out, event.connection_id.map(|id| id.0));
    put_id(out, event.tenant_id.map(|id| id.0));
    put_id(out, event.user_id.map(|id| id.0));
    put_id(out, event.bucket_id.map(|id| id.0));
    match event.address {
        None => put_bytes(out, &[]),
        Some(IpAddr::V4(address)) => put_bytes(out, &address.octets()),
        Some(IpAddr::V6(address)) => put_bytes(out, &address.octets()),
    }
    for text in [event.access_key_id, event.user_email, event.bucket] {
        put_text(out, text, MAX_NAME_BYTES);
    }
    // The limits above keep an event under 8 KiB.
    let length = (out.len() - start - 2) as u16;
    out[start..start + 2].copy_from_slice(&length.to_le_bytes());
}

/// Cuts a run of encoded events into single ones, each with its length.
pub(super) fn split(mut run: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let length = usize::from(u16::from_le_bytes(*run.first_chunk()?));
        run.split_off(..length + 2)
    })
}

/// Takes events off the front of a run until either limit is reached, and counts them.
pub(super) fn take<'a>(run: &mut &'a [u8], max_events: usize, max_bytes: usize) -> Option<(&'a [u8], usize)> {
    let (mut count, mut bytes) = (0, 0);
    for encoded in split(run) {
        count += 1;
        bytes += encoded.len();
        if count >= max_events || bytes >= max_bytes {
            break;
        }
    }
    Some((run.split_off(..bytes)?, count)).filter(|_| count > 0)
}

pub(super) fn events(run: &[u8]) -> impl Iterator<Item = Event<'_>> {
    split(run).map_while(decode)
}

pub(super) fn decode(encoded: &[u8]) -> Option<Event<'_>> {
    let mut input = Input(encoded.get(2..)?);
    let request_id = RequestId(input.array()?);
    let zigzag = input.number()?;
    let since_id = (zigzag >> 1) as i64 ^ -((zigzag & 1) as i64);
    Some(Event {
        request_id,
        time: Timestamp::from_timestamp_micros(request_id.micros().wrapping_add(since_id))?,
        duration: Duration::from_micros(input.number()?),
        bytes_in: input.number()?,
        bytes_out: input.number()?,
        key: input.text()?,
        source_key: input.text()?,
        source_bucket: input.text()?,
        detail: input.text()?,
        count: input.number()?,
        status: input.number()?.try_into().ok()?,
        category: *Category::ALL.get(input.number()? as usize)?,
        outcome: *Outcome::ALL.get(input.number()? as usize)?,
        action: input.text()?,
        error_code: input.text()?,
        user_agent: input.text()?,
        endpoint: input.text()?,
        connection_id: input.id()?.map(ConnectionId),
        tenant_id: input.id()?.map(TenantId),
        user_id: input.id()?.map(UserId),
        bucket_id: input.id()?.map(BucketId),
        address: address(input.bytes()?),
        access_key_id: input.text()?,
        user_email: input.text()?,
        bucket: input.text()?,
    })
}

fn address(bytes: &[u8]) -> Option<IpAddr> {
    let v4 = <[u8; 4]>::try_from(bytes).map(IpAddr::from);
    v4.or_else(|_| <[u8; 16]>::try_from(bytes).map(IpAddr::from)).ok()
}

fn put_number(out: &mut Vec<u8>, mut number: u64) {
    while number >= 0x80 {
        out.push(number as u8 | 0x80);
        number >>= 7;
    }
    out.push(number as u8);
}

fn put_bytes(out: &mut Vec<u8>, bytes: &[u8]) {
    put_number(out, bytes.len() as u64);
    out.extend_from_slice(bytes);
}

fn put_text(out: &mut Vec<u8>, text: &str, limit: usize) {
    put_bytes(out, &text.as_bytes()[..text.floor_char_boundary(limit)]);
}

fn put_id(out: &mut Vec<u8>, id: Option<Uuid>) {
    put_bytes(out, id.as_ref().map_or(&[], |id| id.as_bytes()));
}

/// Reads stored fields off the front of a slice.
pub(super) struct Input<'a>(pub &'a [u8]);

impl<'a> Input<'a> {
    pub(super) fn array<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.0.split_off(..N)?.try_into().ok()
    }

    pub(super) fn u64(&mut self) -> Option<u64> {
        self.array().map(u64::from_le_bytes)
    }

    fn number(&mut self) -> Option<u64> {
        let (mut number, mut shift) = (0, 0);
        loop {
            let byte = *self.0.split_off_first()?;
            number |= u64::from(byte & 0x7f).checked_shl(shift)?;
            if byte < 0x80 {
                return Some(number);
            }
            shift += 7;
        }
    }

    fn bytes(&mut self) -> Option<&'a [u8]> {
        let length = self.number()?.try_into().ok()?;
        self.0.split_off(..length)
    }

    fn text(&mut self) -> Option<&'a str> {
        match self.bytes()? {
            [] => Some(""),
            bytes => str::from_utf8(bytes).ok(),
        }
    }

    fn id(&mut self) -> Option<Option<Uuid>> {
        Some(self.bytes()?.try_into().ok().map(Uuid::from_bytes))
    }
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;
    use crate::audit::samples::full;

    fn encoded(event: &Event<'_>) -> Vec<u8> {
        let mut bytes = Vec::new();
        encode(event, &mut bytes);
        bytes
    }

    #[test]
    fn long_texts_are_cut_between_characters() {
        let long = "\u{20ac}".repeat(30_000);
        let bytes = encoded(&Event { key: &long, detail: &long, user_agent: &long, ..full() });
        let event = decode(&bytes).unwrap();
        assert_eq!((event.key.len(), event.detail.len(), event.user_agent.len()), (1023, 2046, 318));
        assert_eq!(event.bucket, "data");
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn an_event_survives_its_stored_form(
            key in ".{0,200}", bytes_out: u64, address: Option<IpAddr>, micros in 0..1i64 << 55,
        ) {
            let time = Timestamp::from_timestamp_micros(micros).unwrap();
            let event = Event { key: &key, bytes_out, address, time, ..full() };
            let bytes = encoded(&event);
            prop_assert_eq!(decode(&bytes), Some(event));
        }

        #[test]
        fn a_cut_event_does_not_decode(cut: prop::sample::Index) {
            let bytes = encoded(&full());
            prop_assert_eq!(decode(&bytes[..cut.index(bytes.len())]), None);
        }
    }
}
