#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    _ = postern_gateway::fuzzing::access_policy(input);
});
