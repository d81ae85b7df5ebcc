//! Nestings on which sqlparser alone takes time that doubles with each level.

use dendro_dialect::{ErrorKind, parse};

#[test]
fn nested_calls_are_read_once() {
    let open = format!("SELECT {}1", "abs(".repeat(35));
    assert!(parse(&format!("{open}{}", ")".repeat(35))).is_ok());
    assert_eq!(parse(&open).unwrap_err().kind, ErrorKind::Syntax);
    assert!(parse("SELECT substr(str => 'abc', start_pos => 2)").is_ok());
}

#[test]
fn other_nestings_are_given_up() {
    let check = || {
        for (level, count) in [("CAST(", 35), ("CASE (", 22), ("* FROM ((SELECT ", 15)] {
            let sql = format!("SELECT {}", level.repeat(count));
            assert_eq!(parse(&sql).unwrap_err().kind, ErrorKind::TooComplex, "{level}");
        }
    };
    // Unoptimised, sqlparser needs more for these than a test thread has. The server's have 64 MiB.
    std::thread::Builder::new().stack_size(16 << 20).spawn(check).unwrap().join().unwrap();
}
