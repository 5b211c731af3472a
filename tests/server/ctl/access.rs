//! Reaching the server, and what is said when that fails.

use super::{Ending, ctl};
use crate::support::{Api, Authority, Relay, private_loopback};

#[test]
fn the_token_comes_from_a_flag_or_either_variable() {
    let files = Authority::new();
    let (token, reader) = (files.write("token", "sesame\n"), files.write("reader", "look\n"));
    let relay = Relay::with_flags(
        "mmsg",
        &["--admin-token-file", &token, "--admin-read-token-file", &reader],
    );
    ctl(&relay, "list").fails(1, "--token-file or TALKBURST_ADMIN_TOKEN");
    ctl(&relay, "watch").fails(1, "401");
    ctl(&relay, "create a").env("TALKBURST_ADMIN_TOKEN", "sesame").prints();
    ctl(&relay, "create b").env("TALKBURST_ADMIN_TOKEN_FILE", &token).prints();
    ctl(&relay, &format!("--token-file {token} create c"))
        .env("TALKBURST_ADMIN_TOKEN", "old")
        .prints();
    assert_eq!(ctl(&relay, &format!("list --json --token-file {reader}")).documents().len(), 3);
    ctl(&relay, &format!("delete a --token-file {reader}")).fails(1, "403");
    ctl(&relay, "list --token-file /dev/null").fails(2, "is empty");
}

#[test]
fn tls_files_come_from_flags_or_variables() {
    let authority = Authority::new();
    let (node, own, ca) = (authority.issue("node"), authority.issue("operator"), authority.ca());
    let flags = [
        "--admin-tls-cert",
        &node.cert,
        "--admin-tls-key",
        &node.key,
        "--admin-tls-client-ca",
        &ca,
    ];
    let relay = Relay::with_flags("mmsg", &flags);
    let secure = |line: &str| ctl(&relay, &format!("{line} --server https://{}", relay.address));
    ctl(&relay, "list").fails(1, "must begin with https://");
    secure("list").fails(2, "needs --tls-ca");
    secure("list").env("TALKBURST_TLS_CA", &ca).fails(1, "cannot reach");
    secure("list").env("TALKBURST_TLS_CERT", &own.cert).fails(2, "set both");
    secure(&format!("create a --tls-ca {ca} --tls-cert {} --tls-key {}", own.cert, own.key))
        .prints();
    let variables = [
        ("TALKBURST_TLS_CA", ca),
        ("TALKBURST_TLS_CERT", own.cert),
        ("TALKBURST_TLS_KEY", own.key),
    ];
    assert_eq!(secure("top --json --interval 50ms").envs(variables).documents()[0]["sessions"], 1);
}

#[test]
fn a_server_that_is_not_there_is_named() {
    let nobody = Api::new((private_loopback(), 8780).into());
    for line in ["list", "watch", "top"] {
        ctl(&nobody, line).fails(1, &format!("cannot reach the API at http://{}", nobody.address));
    }
    ctl(&nobody, "list")
        .env("TALKBURST_SERVER", "ftp://x")
        .fails(2, "TALKBURST_SERVER must be like");
    for line in ["show ''", "list --limit 0", "watch --type grantd", "create a --set timers"] {
        ctl(&nobody, line).fails(2, "invalid value");
    }
}
