#![no_main]
include!("common.rs");

use protocol::lecom::{Address, Telegram, number};

fuzz_target!(|heard: &[u8]| {
    for code in [":1", "!081A00"] {
        let code = code.parse().unwrap();
        if let Some(data) = decode(&Telegram::read(Address(11), &code), heard) {
            assert!(number(&data).is_some());
        }
        decode(&Telegram::write(Address(11), &code, 1), heard);
    }
});
