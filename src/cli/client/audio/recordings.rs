//! Everything that is being recorded: all that is heard, and each talker apart.

use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};

use super::recorder::Recorder;
use crate::cli::exit::Failure;
use crate::cli::handset::Report;
use crate::wire::rtp;

/// Each takes a file and a thread, and it is the network that chooses the SSRCs.
const MAX_TALKER_FILES: usize = 256;

pub struct Recordings {
    pub whole: Option<Recorder>,
    folder: Option<PathBuf>,
    by_ssrc: BTreeMap<u32, Recorder>,
    /// The files that a talker's must not overwrite.
    in_use: Vec<PathBuf>,
    has_warned: bool,
}

impl Recordings {
    /// Refuses to overwrite any of `inputs`.
    pub fn create(
        whole: Option<&Path>,
        folder: Option<&Path>,
        inputs: &[&Path],
    ) -> Result<Self, Failure> {
        if let Some(folder) = folder {
            std::fs::create_dir_all(folder).map_err(|error| {
                Failure::input(format!("{} cannot be made a folder: {error}", folder.display()))
            })?;
        }
        Ok(Self {
            whole: whole.map(|path| Recorder::create(path, inputs.iter().copied())).transpose()?,
            folder: folder.map(Path::to_owned),
            by_ssrc: BTreeMap::new(),
            in_use: inputs.iter().copied().chain(whole).map(Path::to_owned).collect(),
            has_warned: false,
        })
    }

    pub fn is_on(&self) -> bool {
        self.whole.is_some() || self.folder.is_some()
    }

    /// Gives a warning when something is first left out.
    pub fn hear(&mut self, header: &rtp::Header, payload: &[u8]) -> io::Result<Option<Report>> {
        let warning = self.whole.as_mut().map_or(Ok(None), |it| it.hear(header, payload))?;
        Ok(warning.or(self.hear_apart(header, payload)?))
    }

    fn hear_apart(&mut self, header: &rtp::Header, payload: &[u8]) -> io::Result<Option<Report>> {
        let Some(folder) = &self.folder else { return Ok(None) };
        if let Some(recorder) = self.by_ssrc.get_mut(&header.ssrc) {
            return recorder.hear(header, payload);
        }
        if self.by_ssrc.len() == MAX_TALKER_FILES {
            let warning = format!("only the first {MAX_TALKER_FILES} talkers get a file each");
            let is_first = !std::mem::replace(&mut self.has_warned, true);
            return Ok(is_first.then(|| Report::warning(&warning)));
        }
        let path = folder.join(format!("{}.wav", header.ssrc));
        let recorder = Recorder::create(&path, self.in_use.iter().map(PathBuf::as_path));
        let recorder = recorder.map_err(io::Error::other)?;
        self.by_ssrc.entry(header.ssrc).or_insert(recorder).hear(header, payload)
    }

    /// One that fails does not keep the others from being completed.
    pub fn finish(&mut self) -> io::Result<()> {
        let all =
            self.whole.take().into_iter().chain(std::mem::take(&mut self.by_ssrc).into_values());
        Vec::from_iter(all.map(Recorder::finish)).into_iter().collect()
    }
}
