//! A bad argument is named, before anything is sent or made.

use std::net::TcpListener;

use crate::{bench, finish, run_against};

#[test]
fn run_says_what_is_wrong_and_calls_nobody() {
    let server = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = server.local_addr().unwrap();
    let cases = [
        ("--members 1", "from 2 up"),
        ("--groups 0", "from 1 up"),
        ("--seconds nan", "from 0.02"),
        ("--contention 2", "from 0 to 1"),
        ("--contention 0.6 --pre-emption 0.6", "add up to more than 1"),
        ("--media opus", "amr, g711, video"),
        ("--local-ip 0.0.0.0", "one address of this host"),
        ("--groups 9 --search-up-to 8", "below --groups"),
        ("--token-file no/such/token", "cannot read no/such/token"),
        ("--json no/such/results", "cannot write no/such/results"),
        (&format!("--server {address}"), "plain HTTP URL"),
    ];
    for (flags, complaint) in cases {
        let outcome = finish(&mut run_against(address, flags));
        assert_eq!(outcome.status, Some(2), "{flags}");
        assert!(outcome.text.contains(complaint), "{flags}: {}", outcome.text);
    }
    server.set_nonblocking(true).unwrap();
    assert!(server.accept().is_err());
}

#[test]
fn compare_says_what_is_wrong() {
    let cases = [
        ("--shapes 100", "GROUPSxLISTENERS"),
        ("--shapes 9000x9000", "listeners in all"),
        ("--contenders fast", "xdp-window"),
        ("--parts grant --contenders bare", "one of talkburst's back ends"),
        ("--talkburst no/such/server", "no/such/server is not there"),
        ("--page page.md", "--json"),
    ];
    for (flags, complaint) in cases {
        let outcome = finish(&mut bench(&format!("compare {flags}")));
        assert_eq!(outcome.status, Some(2), "{flags}");
        assert!(outcome.text.contains(complaint), "{flags}: {}", outcome.text);
    }
}
