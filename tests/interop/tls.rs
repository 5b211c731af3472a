//! curl calls the API over mutual TLS, with keys and certificates that openssl made.

use std::process::Command;

use crate::support::Relay;

#[test]
fn curl_calls_with_each_kind_of_key_and_version_of_tls() {
    let folder = tempfile::tempdir().unwrap();
    let shell = |line: &str| {
        let mut command = Command::new("sh");
        let output = command.args(["-c", line]).current_dir(&folder).output().unwrap();
        (
            output.status.success(),
            String::from_utf8([output.stdout, output.stderr].concat()).unwrap(),
        )
    };
    let openssl = |arguments: &str| {
        let (has_worked, said) = shell(&format!("openssl {arguments}"));
        assert!(has_worked, "{said}");
    };
    openssl("req -x509 -newkey ed25519 -noenc -subj /CN=ca -keyout ca.key -out ca.pem");

    // In the forms of PKCS #1, SEC 1 and PKCS #8.
    for make_key in [
        "genrsa -traditional -out node.key 2048",
        "ecparam -name prime256v1 -genkey -out node.key",
        "genpkey -algorithm ed25519 -out node.key",
    ] {
        openssl(make_key);
        openssl(
            "req -x509 -key node.key -subj /CN=node -CA ca.pem -CAkey ca.key -out node.pem \
             -addext basicConstraints=CA:FALSE -addext subjectAltName=IP:127.0.0.1",
        );
        let mut serve = Relay::command("mmsg");
        serve.args(["--admin-tls-cert", "node.pem", "--admin-tls-key", "node.key"]);
        let relay =
            Relay::spawn(serve.args(["--admin-tls-client-ca", "ca.pem"]).current_dir(&folder));

        for (version, flags) in [("1.2", "--tls-max 1.2"), ("1.3", "--tlsv1.3")] {
            let curl = format!(
                "curl -q -sS --noproxy '*' -m 30 --cacert ca.pem {flags} -w '%{{http_code}}' \
                 -X PUT -H 'If-None-Match: *' https://{}/v1/sessions/{version}",
                relay.address
            );
            let (has_worked, said) = shell(&curl);
            assert!(!has_worked && said.starts_with("000"), "{make_key}, {version}: {said}");
            for status in ["201", "412"] {
                let (_, said) = shell(&format!("{curl} --cert node.pem --key node.key"));
                assert!(said.ends_with(status), "{make_key}, {version}: {said}");
            }
        }
    }
}
