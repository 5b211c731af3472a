//! `talkburst demo` tells its story and accounts for every packet.

use crate::support::talkburst;

crate::on_each_backend!(the_story_plays_without_loss);

fn the_story_plays_without_loss(io: &str) {
    let output = talkburst().args(["demo", "--io", io]).output().unwrap();
    let text = String::from_utf8(output.stdout).unwrap();
    assert!(output.status.success(), "{text}{}", String::from_utf8_lossy(&output.stderr));

    let mut rest = text.as_str();
    for step in [
        &format!("the {io} back end"),
        "Alice  granted",
        "Bob    queued at position 1",
        "Alice  revoked: pre-empted",
        "Carol lets go",
        "Bob    granted",
        "the floor is free",
        "Talker  Sent  Received\n",
    ] {
        rest = rest.split_once(step).unwrap_or_else(|| panic!("no {step:?} in turn:\n{text}")).1;
    }
    for (row, talker) in rest.lines().zip(["Alice", "Carol", "Bob"]) {
        let counts: Vec<u32> = row.split([' ', ',']).filter_map(|word| word.parse().ok()).collect();
        assert!(row.starts_with(talker) && counts[0] >= 50, "{row}");
        assert_eq!(counts, [counts[0]; 3], "{row}");
    }
    assert!(rest.ends_with("intact and in order.\n"), "{text}");
}

#[test]
fn an_unknown_back_end_is_refused() {
    let output = talkburst().args(["demo", "--io", "pigeon"]).output().unwrap();
    assert_eq!(output.status.code(), Some(1));
    assert!(String::from_utf8(output.stderr).unwrap().starts_with("talkburst: --io must be"));
}
