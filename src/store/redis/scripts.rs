//! The Lua scripts. Redis runs each as one step, which is all the agreement that nodes need.

use std::sync::LazyLock;

use redis::{FromRedisValue, Script, ToRedisArgs};

use super::Link;
use crate::store::StoreError;

macro_rules! scripts {
    ($($name:ident = $file:literal;)+) => {
        $(pub static $name: LazyLock<Script> = LazyLock::new(|| {
            Script::new(concat!(include_str!("lua/prelude.lua"), include_str!($file)))
        });)+
    };
}

scripts! {
    ACQUIRE = "lua/acquire.lua";
    CLAIM = "lua/claim.lua";
    LOCATE = "lua/locate.lua";
    PUBLISH = "lua/publish.lua";
    RELEASE = "lua/release.lua";
    RENEW = "lua/renew.lua";
    STAND_BY = "lua/stand_by.lua";
    WRITE = "lua/write.lua";
}

impl Link {
    pub(super) fn run<T: FromRedisValue>(
        &mut self,
        script: &Script,
        caller: &serde_json::Value,
        arguments: impl ToRedisArgs,
    ) -> Result<T, StoreError> {
        let mut invocation = script.arg(&self.endpoint.prefix);
        invocation.arg(caller.to_string()).arg(arguments);
        self.call(|connection| invocation.invoke(connection))
    }
}
