//! Writes what is heard as WAV. A thread does the writing, so a slow reader never holds up floor
//! control.

use std::fs::File;
use std::io::{self, BufWriter, IsTerminal, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::time::Duration;

use audio_codec_algorithms::{decode_alaw, decode_ulaw};
use crossbeam::channel::{Receiver, Sender, bounded};
use hound::{SampleFormat, WavSpec, WavWriter};

use super::mixer::Mixer;
use super::{RATE, is_standard};
use crate::cli::exit::Failure;
use crate::cli::handset::Report;
use crate::wire::rtp;

const SPEC: WavSpec = WavSpec {
    channels: 1,
    sample_rate: RATE,
    bits_per_sample: 16,
    sample_format: SampleFormat::Int,
};
/// What the 32-bit sizes of WAV allow, with room for the header: 74 hours.
const MAX_SAMPLES: usize = (u32::MAX as usize - 100) / 2;
/// A minute of speech may wait for a slow reader.
const QUEUED_PACKETS: usize = 3000;
/// How long the writer gets to catch up at the end.
const FINISH_TIME: Duration = Duration::from_secs(5);

pub struct Recorder {
    name: String,
    is_stdout: bool,
    packets: Sender<Vec<i16>>,
    outcome: Receiver<hound::Result<()>>,
    mixer: Mixer,
    has_warned: bool,
}

enum Sink {
    /// Its header is kept up to date, so that the file is valid even if the client is killed.
    File(WavWriter<BufWriter<File>>),
    /// Its header says that the length is unknown.
    Stream(File),
}

impl Recorder {
    /// Refuses to overwrite any of `inputs`.
    pub fn create<'a>(
        path: &Path,
        mut inputs: impl Iterator<Item = &'a Path>,
    ) -> Result<Self, Failure> {
        let is_stdout = is_standard(path) || path == Path::new("/dev/stdout");
        let name =
            if is_stdout { "standard output".to_owned() } else { path.display().to_string() };
        if is_stdout && io::stdout().is_terminal() {
            return Err(Failure::input("standard output is a terminal; pipe it into a player"));
        }
        if !is_stdout && inputs.any(|input| is_same_file(input, path)) {
            return Err(Failure::input(format!("--record would overwrite the input {name}")));
        }
        let sink = Sink::open(path, is_stdout)
            .map_err(|error| Failure::input(format!("{name} cannot be written: {error}")))?;
        let ((packets, queue), (done, outcome)) = (bounded(QUEUED_PACKETS), bounded(1));
        let write = move || drop(done.send(sink.write_all(&queue)));
        std::thread::Builder::new().name("recorder".to_owned()).spawn(write)?;
        Ok(Self { name, is_stdout, packets, outcome, mixer: Mixer::default(), has_warned: false })
    }

    pub fn is_stdout(&self) -> bool {
        self.is_stdout
    }

    /// Gives a warning for the first packet that is not G.711.
    pub fn hear(&mut self, header: &rtp::Header, payload: &[u8]) -> io::Result<Option<Report>> {
        let decode = match header.payload_type {
            0 => decode_ulaw,
            8 => decode_alaw,
            other => {
                let warning = format!("payload type {other} is not G.711, so it is not recorded");
                let is_first = !std::mem::replace(&mut self.has_warned, true);
                return Ok(is_first.then(|| Report::warning(&warning)));
            }
        };
        let samples = self.mixer.add(header, payload.iter().copied().map(decode));
        self.write(samples).map(|()| None)
    }

    /// Several may talk at once, so their sound is to be added up.
    pub fn expect_overlap(&mut self) {
        self.mixer.talkers_overlap = true;
    }

    /// Nobody talks, so what waited for another talker's sound is written.
    pub fn flush(&mut self) -> io::Result<()> {
        let samples = self.mixer.flush();
        self.write(samples)
    }

    fn write(&self, samples: Vec<i16>) -> io::Result<()> {
        if samples.is_empty() || self.packets.try_send(samples).is_ok() {
            return Ok(());
        }
        Err(failure(&self.name, self.outcome.try_recv().ok().and_then(Result::err)))
    }

    pub fn finish(mut self) -> io::Result<()> {
        self.flush()?;
        drop(self.packets);
        match self.outcome.recv_timeout(FINISH_TIME) {
            Ok(Ok(())) => Ok(()),
            other => Err(failure(&self.name, other.ok().and_then(Result::err))),
        }
    }
}

fn failure(name: &str, cause: Option<hound::Error>) -> io::Error {
    let cause = cause.map_or("it takes no more audio".to_owned(), |cause| cause.to_string());
    io::Error::other(format!("cannot record to {name}: {cause}"))
}

fn is_same_file(input: &Path, output: &Path) -> bool {
    let input = if is_standard(input) { Path::new("/dev/stdin") } else { input };
    let identity = |path: &Path| path.metadata().ok().map(|found| (found.dev(), found.ino()));
    output.is_file() && identity(input) == identity(output)
}

impl Sink {
    fn open(path: &Path, is_stdout: bool) -> hound::Result<Self> {
        let mut file = match is_stdout {
            true => File::from(io::stdout().as_fd().try_clone_to_owned()?),
            false => File::create(path)?,
        };
        // Standard output may be a file that only appends, where the header cannot be rewritten.
        if !is_stdout && file.metadata()?.is_file() {
            let mut writer = WavWriter::new(BufWriter::new(file), SPEC)?;
            writer.flush()?;
            return Ok(Self::File(writer));
        }
        file.write_all(&SPEC.into_header_for_infinite_file())?;
        Ok(Self::Stream(file))
    }

    fn write_all(mut self, packets: &Receiver<Vec<i16>>) -> hound::Result<()> {
        for samples in packets {
            match &mut self {
                Self::File(writer) if writer.len() as usize + samples.len() > MAX_SAMPLES => {
                    return Err(io::Error::other("WAV holds no more than 4 GiB").into());
                }
                Self::File(writer) => {
                    samples.into_iter().try_for_each(|sample| writer.write_sample(sample))?;
                    writer.flush()?;
                }
                Self::Stream(stream) => {
                    stream.write_all(&Vec::from_iter(
                        samples.into_iter().flat_map(i16::to_le_bytes),
                    ))?;
                }
            }
        }
        Ok(())
    }
}
