//! The handset side of floor control (User Plane 6.2, and TS 24.380 clause 6.2.4).
//!
//! [`Client`] is the state machine. It opens no socket and reads no clock, so it runs under any
//! event loop, or in a simulation. [`udp::Driver`] runs one over blocking UDP sockets.
//!
//! ```
//! use std::time::Instant;
//! use talkburst::client::{Channel, Client, Config, Event, Request, Setup, State};
//! use talkburst::wire::poc;
//!
//! let now = Instant::now();
//! let mut client = Client::new(Config::new(0x1122_3344))?;
//! client.handle_setup(now, Setup::Listen)?;
//!
//! // The user presses the button, and the server agrees.
//! client.request(now, Request::new())?;
//! assert_eq!(client.poll_transmit().unwrap().channel, Channel::Floor);
//! client.handle_datagram(now, &poc::Message::Granted(poc::Granted::default()).to_vec(1)?)?;
//! assert!(matches!(client.poll_event(), Some(Event::Granted { .. })));
//!
//! // 20 ms of G.711, and the button comes up.
//! client.send_media(now, &[0xff; 160], 160)?;
//! client.release(now);
//! assert_eq!(client.poll_transmit().unwrap().channel, Channel::Media);
//! assert_eq!(client.poll_transmit().unwrap().channel, Channel::Floor);
//!
//! client.handle_datagram(now, &poc::Message::Idle.to_vec(1)?)?;
//! assert_eq!(client.state(), State::NoPermission);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! # On a bad network
//!
//! `PoC1` messages carry no sequence number, so a late copy looks like news. Beyond the OMA state
//! machine, the client therefore checks what it believes:
//!
//! - While queued it asks for its status every [`Config::status_interval`], and on Idle.
//! - Having left the queue, it asks again to be sure that the server thinks so too.
//! - It repeats the Release that withdraws a request until the server answers.
//! - Idle or Taken does not end its own burst, but silence does: see [`Config::unused_grant`].
//!
//! # MCPTT
//!
//! With [`Config::protocol`] set to [`Protocol::Mcptt`] the same states, calls and events go with
//! MCPTT's messages. A Taken or Idle whose sequence number is not new is dropped. Several may talk
//! at once, so keep the packets apart by SSRC: see [`Talker::talkers`] and [`Talker::overrides`].

mod config;
mod error;
mod event;
mod input;
mod machine;
mod numbering;
mod outbox;
mod stamper;
mod timer;
pub mod udp;

pub use config::{Config, Protocol};
pub use error::Error;
pub use event::{Call, Event, Party, Petition, Place, Referral, State, Talker};
pub use input::{Approval, Request, Setup};
pub use machine::Client;
pub use outbox::{Channel, Transmit};
