//! A `redis-server` on an address of its own. It keeps only what a test has it `SAVE`.

use std::net::{IpAddr, SocketAddr};
use std::process::{Command, Stdio};

use redis::FromRedisValue;
use tempfile::TempDir;

use crate::support::{Process, private_loopback, wait_until};

pub struct Redis {
    pub address: SocketAddr,
    pub process: Process,
    command: Command,
    _folder: TempDir,
}

impl Redis {
    pub fn start() -> Self {
        Self::at(private_loopback(), &[])
    }

    pub fn at(ip: IpAddr, flags: &[&str]) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let mut command = Command::new("redis-server");
        command.args(["--bind", &ip.to_string(), "--port", "6379", "--save", ""]);
        command.arg("--dir").arg(folder.path());
        command.args(flags).stdout(Stdio::null());
        let process = Process::spawn(&mut command);
        let redis = Self { address: (ip, 6379).into(), process, command, _folder: folder };
        redis.wait_until_up();
        redis
    }

    pub fn url(&self) -> String {
        format!("redis://{}", self.address)
    }

    pub fn kill(&mut self) {
        self.process.child.kill().unwrap();
        self.process.wait();
    }

    pub fn start_again(&mut self) {
        self.process = Process::spawn(&mut self.command);
        self.wait_until_up();
    }

    #[track_caller]
    pub fn ask<T: FromRedisValue>(&self, words: &[&str]) -> T {
        self.try_ask(words).unwrap()
    }

    /// Those that match `pattern` behind the prefix.
    pub fn keys(&self, pattern: &str) -> Vec<String> {
        self.ask(&["KEYS", &format!("talkburst:{pattern}")])
    }

    fn try_ask<T: FromRedisValue>(&self, words: &[&str]) -> redis::RedisResult<T> {
        let mut connection = redis::Client::open(self.url())?.get_connection()?;
        redis::cmd(words[0]).arg(&words[1..]).query(&mut connection)
    }

    fn wait_until_up(&self) {
        wait_until("Redis answers", || match self.try_ask::<u64>(&["DBSIZE"]) {
            Ok(_) => true,
            Err(error) => error.code() == Some("NOAUTH"),
        });
    }
}
