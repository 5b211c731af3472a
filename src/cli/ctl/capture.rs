//! `ctl capture`. It writes only whole blocks, so the file is valid however the capture ends.

use std::fs::File;
use std::io::{self, BufWriter, ErrorKind, IsTerminal, Read, Write};
use std::num::NonZeroU64;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use crossbeam::channel::{self, Receiver, RecvTimeoutError};
use pcap_file::pcapng::blocks::enhanced_packet::EnhancedPacketOption;
use pcap_file::pcapng::blocks::interface_statistics::InterfaceStatisticsOption;
use pcap_file::pcapng::blocks::opt_common::CommonOption;
use pcap_file::pcapng::{Block, PcapNgReader, PcapNgWriter};
use serde_json::json;
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};

use super::{Ctl, SessionId};
use crate::cli::api::session_path;
use crate::cli::exit::Failure;
use crate::cli::safe_text::{self, escape};

/// The server writes statistics every five seconds, however quiet the session.
const LONGEST_SILENCE: Duration = Duration::from_secs(20);

/// How soon a signal or the end of `--duration` is noticed.
const POLL: Duration = Duration::from_millis(25);

/// After Ctrl-C, for the packets that are on their way.
const LINGER: Duration = Duration::from_millis(100);

const BLOCKS_READ_AHEAD: usize = 1024;

#[derive(Debug, clap::Args)]
pub struct Capture {
    #[command(flatten)]
    session: SessionId,
    /// Write to this file, and not to standard output
    #[arg(short, long, short_alias = 'w', value_name = "FILE")]
    output: Option<PathBuf>,
    /// Stop after this many packets
    #[arg(short, long, value_name = "N")]
    count: Option<NonZeroU64>,
    /// Stop after this long, such as 30s or 5m
    #[arg(long, value_name = "TIME", value_parser = humantime::parse_duration)]
    duration: Option<Duration>,
}

type Blocks = Receiver<Result<Block<'static>, String>>;

pub fn run(ctl: &Ctl, capture: &Capture) -> Result<(), Failure> {
    let file = capture.output.as_deref().filter(|&path| path != "-");
    if file.is_none() && io::stdout().is_terminal() {
        let advice = "give --output FILE, or pipe it to `wireshark -k -i -` or `tshark -r -`";
        return Err(Failure::input(format_args!("a capture is not for a terminal: {advice}")));
    }
    let path = format!("{}/capture", session_path(&capture.session.id));
    let stream = ctl.api.stream(&path, &[], Some(LONGEST_SILENCE))?;
    let reader = PcapNgReader::new(stream).map_err(|_| ctl.api.foreign())?;
    // Only now, so that a refusal leaves an earlier file as it was.
    let out = BufWriter::new(open(file)?);
    let writer = PcapNgWriter::with_section_header(out, reader.section().clone());
    let mut writer = writer.map_err(Failure::other)?;
    let interrupted = catch_signals()?;
    if !ctl.json {
        say(&format!("capturing {}; stop with Ctrl-C", escape(&capture.session.id)));
    }

    let mut tally = Tally::default();
    let outcome = capture.copy(&read_ahead(reader), &mut writer, &interrupted, &mut tally);
    let outcome = outcome.and(writer.get_mut().flush().map_err(Failure::output));
    tally.report(ctl, file.is_some())?;
    outcome
}

impl Capture {
    fn copy(
        &self,
        blocks: &Blocks,
        writer: &mut PcapNgWriter<impl Write>,
        interrupted: &AtomicBool,
        tally: &mut Tally,
    ) -> Result<(), Failure> {
        let (began, mut interrupted_at) = (Instant::now(), None);
        loop {
            match blocks.recv_timeout(POLL) {
                Ok(Ok(block)) => {
                    writer.write_block(&block).map_err(|error| Failure::output(as_io(&error)))?;
                    tally.add(&block);
                }
                Ok(Err(cause)) => {
                    return Err(Failure::other(format_args!("the capture broke off: {cause}")));
                }
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => {
                    tally.ending.get_or_insert_with(|| "the node has closed the stream".into());
                    return Ok(());
                }
            }
            if blocks.is_empty() {
                writer.get_mut().flush().map_err(Failure::output)?;
            }
            if interrupted.load(Relaxed) {
                interrupted_at.get_or_insert_with(Instant::now);
            }
            let is_over = self.count.is_some_and(|count| tally.packets >= count.get())
                || self.duration.is_some_and(|duration| began.elapsed() >= duration)
                || interrupted_at.is_some_and(|at| at.elapsed() >= LINGER);
            // A file that describes no interface is not valid.
            if is_over && !writer.interfaces().is_empty() {
                return Ok(());
            }
        }
    }
}

fn open(file: Option<&Path>) -> Result<Box<dyn Write>, Failure> {
    let Some(path) = file else { return Ok(Box::new(io::stdout())) };
    // It holds speech.
    match File::options().write(true).create(true).truncate(true).mode(0o600).open(path) {
        Ok(file) => Ok(Box::new(file)),
        Err(error) => Err(Failure::input(format_args!("cannot write {}: {error}", path.display()))),
    }
}

/// A second signal ends the program, which may be stuck on a pipe that nobody reads.
fn catch_signals() -> io::Result<Arc<AtomicBool>> {
    let interrupted = Arc::<AtomicBool>::default();
    for signal in [SIGINT, SIGTERM, SIGHUP] {
        signal_hook::flag::register_conditional_default(signal, Arc::clone(&interrupted))?;
        signal_hook::flag::register(signal, Arc::clone(&interrupted))?;
    }
    Ok(interrupted)
}

/// On a thread of its own, since a read cannot be cut short.
fn read_ahead(mut reader: PcapNgReader<impl Read + Send + 'static>) -> Blocks {
    let (sender, blocks) = channel::bounded(BLOCKS_READ_AHEAD);
    std::thread::spawn(move || {
        while let Some(block) = reader.next_block() {
            let block = block.map(|(block, _)| block.into_owned());
            let is_broken = block.is_err();
            if sender.send(block.map_err(|error| as_io(&error).to_string())).is_err() || is_broken {
                return;
            }
        }
    });
    blocks
}

/// The system's error behind one of the pcapng library's, if there is one.
fn as_io(error: &(dyn std::error::Error + 'static)) -> io::Error {
    let mut causes = std::iter::successors(Some(error), |error| error.source());
    match causes.find_map(|cause| cause.downcast_ref::<io::Error>()) {
        Some(cause) => io::Error::new(cause.kind(), cause.to_string()),
        None => io::Error::new(ErrorKind::InvalidData, error.to_string()),
    }
}

fn say(line: &str) {
    let _ = writeln!(io::stderr(), "{line}");
}

#[derive(Default)]
struct Tally {
    packets: u64,
    sent: u64,
    dropped: u64,
    /// Packets that are not in the capture, as told with those that are and in the statistics.
    missed_between: u64,
    missed_in_all: u64,
    ending: Option<String>,
}

impl Tally {
    fn add(&mut self, block: &Block) {
        match block {
            Block::EnhancedPacket(packet) => {
                self.packets += 1;
                packet.options.iter().for_each(|option| self.add_of_packet(option));
            }
            Block::InterfaceStatistics(statistics) => {
                statistics.options.iter().for_each(|option| self.add_of_statistics(option));
            }
            _ => {}
        }
    }

    fn add_of_packet(&mut self, option: &EnhancedPacketOption) {
        const DIRECTION: u32 = 0b11;
        const OUTBOUND: u32 = 0b10;
        match option {
            EnhancedPacketOption::Flags(flags) => {
                self.sent += u64::from(flags & DIRECTION == OUTBOUND);
            }
            EnhancedPacketOption::DropCount(count) => {
                self.missed_between = self.missed_between.saturating_add(*count);
            }
            EnhancedPacketOption::Common(CommonOption::Comment(text)) => {
                self.dropped += u64::from(text.starts_with("dropped: "));
            }
            _ => {}
        }
    }

    fn add_of_statistics(&mut self, option: &InterfaceStatisticsOption) {
        match option {
            InterfaceStatisticsOption::IsbIfDrop(count) => self.missed_in_all = *count,
            InterfaceStatisticsOption::Common(CommonOption::Comment(cause)) => {
                self.ending = Some(cause.to_string());
            }
            _ => {}
        }
    }

    fn report(&self, ctl: &Ctl, has_stdout: bool) -> Result<(), Failure> {
        let Self { packets, sent, dropped, ending, .. } = self;
        let received = packets.saturating_sub(*sent);
        let missed = self.missed_between.max(self.missed_in_all);
        if ctl.json {
            let document = json!({
                "packets": packets, "received": received, "dropped": dropped, "sent": sent,
                "missed": missed, "ended": ending,
            });
            if has_stdout {
                return ctl.print(&document, String::new);
            }
            say(&safe_text::json(&document));
            return Ok(());
        }
        ending.iter().for_each(|cause| say(&escape(cause)));
        say(&format!(
            "packets captured: {packets} ({received} received, {dropped} of them dropped; {sent} sent)"
        ));
        if missed > 0 {
            say(&format!("packets missed, because the capture was read too slowly: {missed}"));
        }
        Ok(())
    }
}
