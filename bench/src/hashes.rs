//! What hashing alone costs, with the gateway's libraries and its size of piece.

use std::{hint::black_box, time::Instant};

use sha2::{Digest, Sha256};

const PIECE_BYTES: usize = 64 << 10;
const ROUNDS: usize = 9;

pub fn print(length: usize) {
    let piece = vec![crate::wire::FILL; PIECE_BYTES];
    let median_seconds = |update: &mut dyn FnMut(&[u8])| {
        let mut seconds: [f64; ROUNDS] = std::array::from_fn(|_| {
            let started = Instant::now();
            (0..length / PIECE_BYTES).for_each(|_| update(black_box(&piece)));
            started.elapsed().as_secs_f64()
        });
        seconds.sort_by(f64::total_cmp);
        seconds[ROUNDS / 2]
    };
    let (mut crc32, mut sha256) =
        (crc_fast::Digest::new(crc_fast::CrcAlgorithm::Crc32IsoHdlc), Sha256::new());
    let figures = serde_json::json!({
        "crc32": median_seconds(&mut |piece| crc_fast::Digest::update(&mut crc32, piece)),
        "sha256": median_seconds(&mut |piece| sha256.update(piece)),
    });
    black_box((crc32, sha256));
    println!("{figures}");
}
