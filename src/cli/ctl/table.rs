//! Columns that line up, whatever script the names are in.

use unicode_width::UnicodeWidthStr;

use crate::cli::safe_text::escape;

/// A longer cell is shown whole, so that an id can be copied, but moves only its own row.
pub const WIDEST_COLUMN: usize = 44;

/// Every cell is escaped.
#[derive(Default)]
pub struct Table {
    rows: Vec<Vec<String>>,
    is_right_aligned: Vec<bool>,
}

impl Table {
    /// The column of a heading that starts with `>` is aligned to the right.
    pub fn new(headings: &[&str]) -> Self {
        let names = headings.iter().map(|heading| heading.trim_start_matches('>').to_owned());
        let is_right_aligned = headings.iter().map(|heading| heading.starts_with('>')).collect();
        Self { rows: vec![names.collect()], is_right_aligned }
    }

    pub fn row(&mut self, cells: impl IntoIterator<Item = String>) {
        self.rows.push(cells.into_iter().map(|cell| escape(&cell)).collect());
    }

    pub fn with_rows<Row: IntoIterator<Item = String>>(
        mut self,
        rows: impl IntoIterator<Item = Row>,
    ) -> Self {
        rows.into_iter().for_each(|row| self.row(row));
        self
    }

    /// Two columns and no headings. What is not known is left out.
    pub fn of_facts<'a>(facts: impl IntoIterator<Item = (&'a str, String)>) -> Self {
        let known = facts.into_iter().filter(|(_, value)| value != super::cells::NOTHING);
        Self::default().with_rows(known.map(|(name, value)| [name.to_owned(), value]))
    }

    /// With no line feed at the end.
    pub fn render(&self) -> String {
        let widths: Vec<_> = (0..self.rows.first().map_or(0, Vec::len))
            .map(|column| {
                let widths = self.rows.iter().filter_map(|row| Some(row.get(column)?.width()));
                widths.filter(|&width| width <= WIDEST_COLUMN).max().unwrap_or(0)
            })
            .collect();
        let line = |row: &Vec<String>| {
            let cells = row.iter().zip(&widths).enumerate().map(|(column, (cell, width))| {
                let padding = " ".repeat(width.saturating_sub(cell.width()));
                match self.is_right_aligned.get(column) {
                    Some(true) => padding + cell,
                    _ => cell.clone() + &padding,
                }
            });
            Vec::from_iter(cells).join("  ").trim_end_matches(' ').to_owned()
        };
        Vec::from_iter(self.rows.iter().map(line)).join("\n")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn columns_line_up_by_what_a_terminal_shows() {
        let long = "x".repeat(50);
        let rows = [["消防", "1"], ["Zoe\u{308}", "22"], ["\u{1b}", "333"], [&long, "4"]];
        let table = Table::new(&["NAME", ">N"]).with_rows(rows.map(|row| row.map(String::from)));
        let lines = ["NAME      N", "消防      1", "Zoe\u{308}      22", r"\u{1b}  333"];
        assert_eq!(table.render(), format!("{}\n{long}    4", lines.join("\n")));
    }
}
