//! The real program, against a real server and against one that makes mistakes.

mod arguments;
#[allow(dead_code)]
#[path = "../../../tests/support/authority.rs"]
mod authority;
mod faults;
mod faulty_server;
mod real_server;
mod report;

use std::net::SocketAddr;
use std::process::Command;

use serde_json::Value;

fn bench(arguments: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_talkburst-bench"));
    command.args(arguments.split_whitespace()).env_remove("TALKBURST_ADMIN_TOKEN");
    command
}

fn run_against(server: SocketAddr, flags: &str) -> Command {
    bench(&format!("run --server http://{server} {flags}"))
}

struct Outcome {
    status: Option<i32>,
    text: String,
    /// Null if it wrote none.
    json: Value,
}

fn finish(command: &mut Command) -> Outcome {
    let output = command.output().unwrap();
    let text = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    Outcome { status: output.status.code(), text, json: Value::Null }
}

fn finish_with_json(command: &mut Command) -> Outcome {
    let file = tempfile::NamedTempFile::new().unwrap();
    let outcome = finish(command.arg("--json").arg(file.path()));
    Outcome { json: serde_json::from_reader(file).unwrap_or_default(), ..outcome }
}
