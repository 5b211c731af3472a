//! The real binary over real sockets, one file a behaviour. One program, to keep linking quick.

#[path = "../support/mod.rs"]
mod support;

mod addresses;
mod admission;
mod bad_requests;
mod capture;
mod client;
mod ctl;
mod demo;
mod embedded;
mod event_resumption;
mod events;
mod floor_control;
mod forwarding;
mod guard;
mod handover;
mod handover_faults;
mod history;
mod interfaces;
mod lifecycle;
mod limits;
mod logs;
mod mcptt;
mod mcptt_calls;
mod mcptt_groups;
mod mcptt_restarts;
mod metrics;
mod nat;
mod openapi;
mod participating;
mod ports;
mod receive_buffers;
mod reference;
mod resources;
mod rtp;
mod saved_files;
mod sdp;
mod settings;
mod site;
mod slow_callers;
mod status;
mod store;
mod store_faults;
mod tls;
mod uring_hosts;
