//! The audio that the client can talk from. Threads read it, so a slow source never holds up floor
//! control.

use std::collections::HashMap;
use std::fs::File;
use std::io::{self, BufReader, IsTerminal, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use audio_codec_algorithms::encode_ulaw;
use crossbeam::channel::{Receiver, TryRecvError, bounded};

use super::resample::Resampler;
use super::{is_standard, wav};
use crate::cli::exit::Failure;
use crate::cli::handset::{FRAME_SAMPLES, Frame, Next, Speech};

/// One second is read ahead.
const QUEUED_FRAMES: usize = 50;

pub struct Library {
    default: Option<PathBuf>,
    /// A pipe can be opened only once, so its feed is kept, and each burst goes on from the last.
    /// A file has none here, and starts again each time.
    sources: HashMap<PathBuf, Option<Feed>>,
}

impl Library {
    /// `default` is for a `talk` that names no file.
    pub fn new(default: Option<&Path>, is_live: bool) -> Result<Self, Failure> {
        let mut library = Self { default: default.map(Path::to_owned), sources: HashMap::new() };
        default.map(|path| library.add(path, is_live)).transpose().map_err(Failure::input)?;
        Ok(library)
    }

    /// Makes sure that a later [`speech`](Self::speech) has something to play.
    pub fn prepare(&mut self, file: Option<&Path>) -> Result<(), String> {
        let path = self.choose(file)?.to_owned();
        if self.sources.contains_key(&path) { Ok(()) } else { self.add(&path, false) }
    }

    pub fn speech(&self, file: Option<&Path>) -> Result<Box<dyn Speech>, String> {
        let path = self.choose(file)?;
        match self.sources.get(path) {
            Some(Some(feed)) => Ok(Box::new(feed.clone())),
            // Opening it now could block for ever.
            _ if is_pipe(path) => Err(format!("{} is not a file; give it as --audio", name(path))),
            _ => Ok(Box::new(Feed::start(Encoder::open(path)?, false)?)),
        }
    }

    pub fn paths(&self) -> impl Iterator<Item = &Path> {
        self.sources.keys().map(PathBuf::as_path)
    }

    fn choose<'a>(&'a self, file: Option<&'a Path>) -> Result<&'a Path, String> {
        let missing = "there is nothing to talk from: give --audio, or a file after talk";
        file.or(self.default.as_deref()).ok_or_else(|| missing.to_owned())
    }

    fn add(&mut self, path: &Path, is_live: bool) -> Result<(), String> {
        let mut encoder = Encoder::open(path)?;
        let feed = if is_pipe(path) {
            Some(Feed::start(encoder, is_live)?)
        } else if is_live {
            return Err(format!("--live needs a pipe, but {} is a file", name(path)));
        } else if encoder.next_frame().map_err(|error| error.to_string())?.is_none() {
            return Err(format!("{} holds no sound", name(path)));
        } else {
            None
        };
        self.sources.insert(path.to_owned(), feed);
        Ok(())
    }
}

fn is_pipe(path: &Path) -> bool {
    is_standard(path) || path.metadata().is_ok_and(|found| !found.is_file() && !found.is_dir())
}

fn name(path: &Path) -> String {
    if is_standard(path) { "standard input".to_owned() } else { path.display().to_string() }
}

/// From WAV to frames.
struct Encoder {
    name: String,
    reader: wav::Reader<Box<dyn Read + Send>>,
    resampler: Resampler,
}

impl Encoder {
    fn open(path: &Path) -> Result<Self, String> {
        let name = name(path);
        let input: Box<dyn Read + Send> = if !is_standard(path) {
            let file = File::open(path).map_err(|error| format!("{name} cannot be read: {error}"));
            Box::new(BufReader::new(file?))
        } else if io::stdin().is_terminal() {
            return Err("standard input is a terminal; pipe WAV audio into it".to_owned());
        } else {
            Box::new(BufReader::new(io::stdin()))
        };
        let reader = wav::Reader::new(input).map_err(|cause| format!("{name} {cause}"))?;
        Ok(Self { name, resampler: Resampler::new(reader.rate()), reader })
    }

    /// Silence fills up the last frame.
    fn next_frame(&mut self) -> io::Result<Option<Frame>> {
        let mut frame = [encode_ulaw(0); FRAME_SAMPLES];
        for (index, byte) in frame.iter_mut().enumerate() {
            match self.resampler.next(|| self.reader.next_sample()) {
                Ok(Some(sample)) => *byte = encode_ulaw((sample * 32768.0).round() as i16),
                Ok(None) => return Ok((index > 0).then_some(frame)),
                Err(error) => {
                    return Err(io::Error::other(format!("{} cannot be read: {error}", self.name)));
                }
            }
        }
        Ok(Some(frame))
    }
}

#[derive(Clone)]
struct Feed {
    frames: Receiver<io::Result<Frame>>,
    /// For a live source: whether a burst is taking its frames. If none is, they are discarded.
    on_air: Option<Arc<AtomicBool>>,
}

impl Feed {
    fn start(mut encoder: Encoder, is_live: bool) -> Result<Self, String> {
        let (sender, frames) = bounded(QUEUED_FRAMES);
        let feed = Self { frames, on_air: is_live.then(Arc::default) };
        let on_air = feed.on_air.clone();
        let read = move || {
            while let Some(frame) = encoder.next_frame().transpose() {
                let failed = frame.is_err();
                if !failed && on_air.as_ref().is_some_and(|on| !on.load(Ordering::Relaxed)) {
                    continue;
                }
                if sender.send(frame).is_err() || failed {
                    return;
                }
            }
        };
        let thread = std::thread::Builder::new().name("audio".to_owned()).spawn(read);
        thread.map(|_| feed).map_err(|error| format!("cannot start reading audio: {error}"))
    }

    /// Also frees the reading thread, if a full queue has blocked it.
    fn discard_queued(&self) {
        self.frames.try_iter().take(QUEUED_FRAMES + 1).for_each(drop);
    }
}

impl Speech for Feed {
    fn next_frame(&mut self) -> io::Result<Next> {
        if let Some(on_air) = self.on_air.as_ref().filter(|on| !on.load(Ordering::Relaxed)) {
            self.discard_queued();
            on_air.store(true, Ordering::Relaxed);
        }
        match self.frames.try_recv() {
            Ok(frame) => frame.map(Next::Frame),
            Err(TryRecvError::Empty) => Ok(Next::NotYet),
            Err(TryRecvError::Disconnected) => Ok(Next::End),
        }
    }
}

impl Drop for Feed {
    fn drop(&mut self) {
        if let Some(on_air) = &self.on_air {
            on_air.store(false, Ordering::Relaxed);
            self.discard_queued();
        }
    }
}
