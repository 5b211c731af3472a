//! What a reader has had, which is also the `id` of its last event.

use std::fmt;

use crate::node::Life;
use crate::store::redis::Position;

/// A reader gains a mark at each node that it reads at, and loses it once that node has published
/// as far. So only those of quiet and of dead nodes gather, and the oldest can go.
const MAX_MARKS: usize = 16;

/// The reader has had all of the cluster's stream up to `position`, and besides that the events of
/// some nodes up to their marks. It gets those of the node that it reads at ahead of the stream.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Bookmark {
    /// None on a lone node, or if Redis has not answered.
    pub position: Option<Position>,
    marks: Vec<(Life, u64)>,
}

impl Bookmark {
    pub fn mark(&self, life: Life) -> Option<u64> {
        self.marks.iter().find(|(it, _)| *it == life).map(|&(_, number)| number)
    }

    pub fn set_mark(&mut self, life: Life, number: u64) {
        self.remove_mark(life);
        if self.marks.len() == MAX_MARKS {
            self.marks.remove(0);
        }
        self.marks.push((life, number));
    }

    pub fn remove_mark(&mut self, life: Life) {
        self.marks.retain(|(it, _)| *it != life);
    }

    pub fn parse(text: &str) -> Option<Self> {
        let mut bookmark = Self::default();
        for part in text.strip_prefix('e')?.split('_').skip(1) {
            let numbers = part.split('-').map(|digits| u64::from_str_radix(digits, 16).ok());
            match numbers.collect::<Option<Vec<_>>>()?[..] {
                [life, number] => bookmark.set_mark(life, number),
                [time, count, total] => {
                    bookmark.position = Some(Position { id: (time, count), total });
                }
                _ => return None,
            }
        }
        // Whatever is doubled, out of order or spelt otherwise was not written here.
        (bookmark.to_string() == text).then_some(bookmark)
    }
}

impl fmt::Display for Bookmark {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        // An empty id would say that the reader has no place at all.
        out.write_str("e")?;
        if let Some(Position { id: (time, count), total }) = self.position {
            write!(out, "_{time:x}-{count:x}-{total:x}")?;
        }
        self.marks.iter().try_for_each(|(life, number)| write!(out, "_{life:x}-{number:x}"))
    }
}
