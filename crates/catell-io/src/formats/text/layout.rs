//! Telling the separator, the header and the decimal mark from the first lines of a file.

use super::header::{self, Heading};
use super::sample::{Content, Row, content, split_sample};
use super::split::{self, Splitter};
use crate::error::{Result, bad};
use crate::formats::{Column, ColumnType};
use crate::{TableOptions, names, number};

pub struct Layout {
    pub splitter: Splitter,
    /// The lines before the data.
    pub first_line: usize,
    /// The cells of a row. Further ones must be empty.
    pub width: usize,
    pub columns: Vec<Column>,
    pub places: Vec<Place>,
    pub starts_with_text: bool,
}

/// Where and how a column is written.
#[derive(Clone)]
pub struct Place {
    pub index: usize,
    pub decimal_comma: bool,
    pub null: Option<String>,
}

/// The sample as one separator would have it.
struct Trial {
    splitter: Splitter,
    rows: Vec<Row>,
    /// The commonest number of cells in rows that hold a value.
    width: usize,
    /// How many rows have it.
    support: usize,
}

impl Trial {
    fn new(sample: &[Vec<u8>], splitter: Splitter) -> Self {
        let rows = split_sample(sample, &splitter);
        let has_value = |row: &&Row| !row.is_comment && row.contents.contains(&Content::Value);
        let widths: Vec<usize> = rows.iter().filter(has_value).map(|row| row.cells.len()).collect();
        let votes = |width: &usize| (widths.iter().filter(|&w| w == width).count(), *width);
        let (support, width) = widths.iter().map(votes).max().unwrap_or((0, 0));
        Self { splitter, rows, width, support }
    }

    fn full_rows(&self, first_line: usize) -> impl Iterator<Item = &Row> {
        let is_full = move |row: &&Row| row.line >= first_line && row.cells.len() >= self.width;
        self.rows.iter().filter(|row| !row.is_comment).filter(is_full)
    }

    /// The names in a row, if they fit the data, whose rows are like `data`.
    fn names(&self, row: &Row, data: &Row) -> Option<Vec<String>> {
        let is_empty = |cells: &[String]| cells.iter().all(String::is_empty);
        let mut names = row.cells.clone();
        if row.is_comment && names.len() == 1 {
            names = names[0].split_whitespace().map(Into::into).collect();
        } else if self.splitter == Splitter::Spaces
            && row.is_comment
            && names.len() == self.width + 1
        {
            names.retain(|name| !name.ends_with(':'));
        }
        let joined = header::join_units(&names);
        if joined.len() == self.width || self.splitter == Splitter::Spaces {
            names = joined;
        }
        let count = names.len();
        if is_empty(&names) {
            None
        } else if count >= self.width {
            is_empty(&names[self.width..]).then(|| names[..self.width].to_vec())
        } else if self.full_rows(data.line).all(|row| is_empty(&row.cells[count..])) {
            Some(names)
        } else {
            // R labels its rows, and gives that column no name.
            let is_r = count + 1 == self.width && row.starts_quoted && data.starts_quoted;
            is_r.then(|| [vec![String::new()], names].concat())
        }
    }

    /// The heading, if there is one, and the first line of data.
    fn heading(&self, sample: &[Vec<u8>]) -> Result<(Option<Heading>, usize)> {
        let count =
            |i: usize, content| self.full_rows(0).filter(|row| row.contents[i] == content).count();
        let numeric: Vec<bool> = (0..self.width)
            .map(|i| count(i, Content::Value) >= count(i, Content::Word).saturating_sub(2).max(1))
            .collect();
        let values = |row: &Row| row.count(Content::Value, &numeric);
        let is_wordy = |row: &&Row| row.count(Content::Word, &numeric) > values(row);
        // The first row that is surely data; rows with missing values may precede it.
        let candidates =
            || self.full_rows(0).filter(|row| row.cells.len() == self.width && !is_wordy(row));
        let most = candidates().map(values).max().unwrap_or(0);
        let Some(data) = candidates().find(|row| 2 * values(row) > most) else {
            let first = self.rows.iter().find(|row| !row.is_comment).or(self.rows.last());
            let first = first.ok_or_else(|| bad!("the file holds no table"))?;
            return Ok((
                Some(Heading { names: first.cells.clone(), ..Heading::default() }),
                first.end,
            ));
        };
        let above: Vec<&Row> = self.rows.iter().take_while(|row| row.line < data.line).collect();
        let is_bare = |row: &&&Row| !row.is_comment;
        // Without a header, what precedes the data is a title, unless it looks like a row.
        let is_row = |row: &&&Row| {
            let is_short_row =
                row.cells.len() > 1 && row.contents[0] == Content::Value && !is_wordy(row);
            is_short_row || row.cells.len() == self.width && (!is_wordy(row) || values(row) > 0)
        };
        let start = above.iter().filter(is_bare).find(is_row).map_or(data.line, |row| row.line);

        for in_comments in [false, true] {
            if in_comments && let Some(heading) = header::numbered(&sample[..start], self.width) {
                return Ok((Some(heading), start));
            }
            let is_candidate = |row: &&&Row| match in_comments {
                true => row.is_comment && row.line < start && row.contents.contains(&Content::Word),
                false => !row.is_comment && is_wordy(row),
            };
            let named: Vec<(&Row, Vec<String>)> = above
                .iter()
                .filter(is_candidate)
                .filter_map(|row| Some((*row, self.names(row, data)?)))
                .collect();
            let at = named.iter().rposition(|(row, _)| !header::is_unit_row(&row.cells));
            let Some((row, names)) = named.get(at.unwrap_or(0)) else {
                continue;
            };
            let mut heading = Heading { names: names.clone(), ..Heading::default() };
            let mut end = row.end;
            for below in above.iter().filter(|below| below.line > row.line) {
                if below.contents.iter().filter(|&&c| c == Content::Value).count() <= self.width / 4
                    && header::is_unit_row(&below.cells)
                {
                    let has_angles =
                        heading.units.iter().any(|unit| unit.parse::<crate::AngleUnit>().is_ok());
                    if !has_angles && !header::is_type_row(&below.cells) {
                        heading.units = self.units(below, row, sample);
                    }
                    end = below.end;
                } else if !below.is_comment {
                    break;
                }
            }
            return Ok((Some(heading), if in_comments { start.max(end) } else { end }));
        }
        match above.iter().rfind(is_bare) {
            Some(row)
                if self.splitter != Splitter::Spaces
                    && row.cells.len() > 1
                    && !row.contents.contains(&Content::Value)
                    && is_wordy(row) =>
            {
                Err(bad!(
                    "the header in line {} has {} names, but line {} has {} cells; put quotes round a cell that holds the separator",
                    row.line + 1,
                    row.cells.len(),
                    data.line + 1,
                    self.width
                ))
            }
            _ => Ok((None, start)),
        }
    }

    /// The units of a row, by place. Between spaces a column without a unit leaves no cell, so
    /// there each unit goes to the name that it stands under.
    fn units(&self, row: &Row, header: &Row, sample: &[Vec<u8>]) -> Vec<String> {
        if self.splitter != Splitter::Spaces || row.cells.len() == header.cells.len() {
            return row.cells.clone();
        }
        let extents = |row: &Row| {
            let (line, mut end) = (number::decode(&sample[row.line]), 0);
            let extent = |cell: &String| {
                let start = end + line[end..].find(cell.as_str())?;
                end = start + cell.len();
                Some(start..end)
            };
            row.cells.iter().map_while(extent).collect::<Vec<_>>()
        };
        let units = extents(row);
        let under = |name: std::ops::Range<usize>| {
            let at = units.iter().position(|unit| unit.start < name.end && name.start < unit.end);
            at.map_or_else(String::new, |at| row.cells[at].clone())
        };
        extents(header).into_iter().map(under).collect()
    }

    fn layout(self, heading: Option<Heading>, first_line: usize, options: &TableOptions) -> Layout {
        let cells = |i: usize| {
            let cells = self.full_rows(first_line).filter_map(move |row| row.cells.get(i));
            cells.map(String::as_str).filter(|cell| !number::is_missing(cell))
        };
        let heading = heading.unwrap_or_else(|| {
            let has_cells =
                |&i: &usize| self.full_rows(first_line).any(|row| !row.cells[i].is_empty());
            let width = (0..self.width).rfind(has_cells).map_or(0, |last| last + 1);
            Heading { names: (0..width).map(|i| i.to_string()).collect(), ..Heading::default() }
        });
        let mut width = heading.names.len();
        while width > 0 && heading.names[width - 1].is_empty() && cells(width - 1).next().is_none()
        {
            width -= 1;
        }
        let shows = |i: usize, mark| cells(i).any(|cell| shows_decimal_mark(cell, mark));
        let has_points =
            (0..width).any(|i| cells(i).any(|c| c.contains('.') && content(c) == Content::Value));
        let has_commas =
            (0..width).any(|i| cells(i).any(|c| c.contains(',') && content(c) == Content::Value));
        let mostly_commas = !(0..width).any(|i| shows(i, '.'))
            && ((0..width).any(|i| shows(i, ','))
                || self.splitter == Splitter::Byte(b';') && has_commas && !has_points);
        let (mut columns, mut places) = (Vec::new(), Vec::new());
        for (index, name) in heading.names.iter().enumerate().filter(|(_, name)| !name.is_empty()) {
            let decimal_comma = options
                .decimal_comma
                .unwrap_or_else(|| !shows(index, '.') && (mostly_commas || shows(index, ',')));
            let null = heading.nulls.get(index).cloned();
            let known = || cells(index).filter(|&cell| Some(cell) != null.as_deref());
            let kind = if known()
                .any(|cell| number::parse(cell.as_bytes(), decimal_comma).is_none())
            {
                ColumnType::Text
            } else if known().next().is_some() && known().all(|cell| cell.parse::<i128>().is_ok()) {
                ColumnType::Integer
            } else {
                ColumnType::Float
            };
            let unit = heading.units.get(index).map(|unit| unit.trim_matches(['[', ']', '(', ')']));
            // In `RA (J2000)` the brackets hold no unit.
            let in_name = names::split_unit(name).map(|(_, unit)| unit).filter(|unit| {
                header::is_unit_row(&[unit.to_string()]) || unit.parse::<crate::AngleUnit>().is_ok()
            });
            let unit = unit.filter(|unit| !number::is_missing(unit)).or(in_name).map(Into::into);
            columns.push(Column { unit, ..Column::new(name, kind) });
            places.push(Place { index, decimal_comma, null });
        }
        let starts_with_text = cells(0).any(|cell| content(cell) == Content::Word);
        Layout { splitter: self.splitter, first_line, width, columns, places, starts_with_text }
    }
}

/// Whether a cell is a number in which `mark` cannot be grouping thousands, as it may in 1,234.
fn shows_decimal_mark(cell: &str, mark: char) -> bool {
    cell.trim_start_matches(['+', '-', '−']).split_once(mark).is_some_and(|(whole, fraction)| {
        let groups =
            (1..=3).contains(&whole.len()) && !whole.starts_with('0') && fraction.len() == 3;
        !groups && !fraction.is_empty() && number::parse(cell.as_bytes(), mark == ',').is_some()
    })
}

impl Layout {
    pub fn detect(sample: &[Vec<u8>], options: &TableOptions) -> Result<Self> {
        if let Some((splitter, heading, first_line)) = header::ipac(sample) {
            return Ok(Trial::new(sample, splitter).layout(Some(heading), first_line, options));
        }
        if sample.iter().any(|line| line.starts_with(b"Byte-by-byte Description")) {
            return Err(bad!(
                "cannot read a CDS machine-readable table; export it as FITS or with tabs"
            ));
        }
        let splitters = match options.delimiter {
            Some(' ') => vec![Splitter::Spaces],
            Some(c) if c.is_ascii() && c != '"' => vec![Splitter::Byte(c as u8)],
            Some(c) => return Err(bad!("{c:?} cannot be a delimiter")),
            None => b"\t;|,".iter().map(|&b| Splitter::Byte(b)).chain([Splitter::Spaces]).collect(),
        };
        let last = splitters.len() - 1;
        let trials = splitters.into_iter().enumerate().filter_map(|(order, splitter)| {
            let occurs =
                |byte| sample.iter().any(|line| line.contains(byte) && !split::is_comment(line));
            if order < last && matches!(&splitter, Splitter::Byte(byte) if !occurs(byte)) {
                return None;
            }
            let trial = Trial::new(sample, splitter);
            let found = trial.heading(sample);
            let names = found
                .as_ref()
                .ok()
                .and_then(|(heading, _)| heading.as_ref())
                .map_or(0, |h| h.names.len());
            let first_line = found.as_ref().map_or(0, |(_, line)| *line);
            let fits = |row: &&Row| row.line < first_line && row.cells.len() == trial.width;
            let header_fit =
                trial.rows.iter().filter(fits).map(|row| 2 - usize::from(row.is_comment));
            let header_fit = header_fit.max().unwrap_or(0);
            // The separator that fits most rows wins, and a header of several names counts as
            // much as all rows. A tie goes to the separator of the header, best if that is no
            // comment. With no rows to go by, the most names win.
            let score = match (trial.support, trial.width) {
                (0, _) => (0, names),
                (support, 1) => (support, 0),
                (support, _) => (support * if names > 1 { 2 } else { 1 }, 1 + header_fit),
            };
            Some(((score, last - order), trial, found))
        });
        let (_, trial, found) =
            trials.max_by_key(|(rank, ..)| *rank).expect("the last separator is always tried");
        let (heading, first_line) = found?;
        let layout = trial.layout(heading, first_line, options);
        if layout.columns.is_empty() {
            return Err(bad!("the file holds no table"));
        }
        Ok(layout)
    }
}
