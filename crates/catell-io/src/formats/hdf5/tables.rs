//! All the tables of a file, and the choice among them.

use std::path::Path;

use super::dataset::{Entry, Opened, keys};
use super::file::{Files, Link, Object, decode, join};
use super::pandas;
use crate::error::{Result, bad};
use crate::formats::{Column, astropy, by_path};
use crate::header::Header;
use crate::names;

/// The limit on the groups and datasets that are listed.
const MAX_OBJECTS: usize = 100_000;
const MAX_DEPTH: usize = 32;
/// astropy keeps a table's description in a dataset whose name ends so, of at most so many bytes.
const ASTROPY_META: &str = ".__table_column_meta__";
const MAX_META_BYTES: usize = 1 << 26;
/// The coverage index of a HealSparse map.
pub const COVERAGE: &str = "cov_index_map";

/// A group of columns, or a dataset of rows.
pub struct Table {
    pub name: String,
    object: Object,
    /// The attributes of the table and of the groups above it.
    pub header: Header,
    /// Its columns, or why it cannot be read.
    pub entries: Result<Vec<Entry>, String>,
    /// Datasets that hold its columns, and can be named too.
    pub blocks: Vec<Entry>,
}

impl Table {
    fn new(name: &str, object: &Object, header: &Header, entries: Result<Vec<Entry>>) -> Self {
        let entries =
            entries.map(|entries| with_paths(name, entries)).map_err(|why| why.to_string());
        Self {
            name: name.into(),
            object: object.clone(),
            header: header.clone(),
            entries,
            blocks: Vec::new(),
        }
    }

    fn columns(&self) -> Vec<Column> {
        self.entries.iter().flatten().map(|entry| entry.column.clone()).collect()
    }
}

fn with_paths(table: &str, mut entries: Vec<Entry>) -> Vec<Entry> {
    entries.iter_mut().for_each(|entry| entry.column.path = join(table, &entry.column.name));
    entries
}

/// What a group holds.
#[derive(Default)]
struct Members {
    groups: Vec<(String, Object, Vec<Link>)>,
    datasets: Vec<(String, Opened)>,
    unreadable: Vec<Entry>,
}

#[derive(Default)]
pub struct Listing {
    files: Files,
    pub tables: Vec<Table>,
    /// Links that lead nowhere, and why.
    broken: Vec<(String, String)>,
    objects: usize,
}

impl Listing {
    pub fn of(path: &Path) -> Result<Self> {
        let mut listing = Self::default();
        let root = listing.files.root(path)?;
        let links = root.links()?.unwrap_or_default();
        listing.add_group("/", &mut vec![root], &links, &Header::default());
        listing.tables.sort_by(|a, b| a.name.cmp(&b.name));
        Ok(listing)
    }

    fn members(&mut self, name: &str, group: &Object, links: &[Link]) -> Members {
        let mut members = Members::default();
        for link in links.iter().take(MAX_OBJECTS.saturating_sub(self.objects)) {
            self.objects += 1;
            let added = self.files.follow(group, link).and_then(|object| {
                match object.links()? {
                    Some(links) => members.groups.push((link.0.clone(), object, links)),
                    None => members.datasets.push((link.0.clone(), Opened::new(object)?)),
                }
                Ok(())
            });
            if let Err(why) = added {
                members.unreadable.push(Entry::unreadable(&link.0, &why));
                self.broken.push((join(name, &link.0), why.to_string()));
            }
        }
        members
    }

    /// Adds the tables in the last of the `above` groups.
    fn add_group(&mut self, name: &str, above: &mut Vec<Object>, links: &[Link], outer: &Header) {
        let group = above[above.len() - 1].clone();
        let own = match decode(|| group.file.group(&group.path)?.attributes())
            .and_then(|all| keys(&all))
        {
            Ok(own) => own,
            Err(why) => return self.tables.push(Table::new(name, &group, outer, Err(why))),
        };
        let (members, mut header) = (self.members(name, &group, links), own.clone().or(outer));
        if let Some(entries) = pandas::entries(&own, &members.datasets).transpose() {
            let blocks = members.datasets.iter().flat_map(|(name, own)| own.entries(name, false));
            let blocks = with_paths(name, blocks.collect());
            return self
                .tables
                .push(Table { blocks, ..Table::new(name, &group, &header, entries) });
        }
        if members.datasets.iter().any(|own| own.0 == COVERAGE) {
            header = Header::of("PIXTYPE", "HEALSPARSE").or(&header);
            let entries = self.healsparse(name, members);
            return self.tables.push(Table::new(name, &group, &header, Ok(entries)));
        }
        let Members { groups, datasets, unreadable } = members;
        let lengths: Vec<u64> = datasets
            .iter()
            .filter_map(|(_, own)| match *own.dataset.shape() {
                [length] if !own.is_compound() => Some(length),
                _ => None,
            })
            .collect();
        let mut entries = Vec::new();
        for (own, opened) in datasets.iter().filter(|own| !own.0.ends_with(ASTROPY_META)) {
            if opened.is_compound() {
                let meta =
                    datasets.iter().find(|meta| meta.0.strip_suffix(ASTROPY_META) == Some(own));
                self.tables.push(of_rows(
                    &join(name, own),
                    opened,
                    meta.map(|meta| &meta.1),
                    &header,
                ));
            } else {
                entries.extend(opened.entries(own, opened.is_transposed(&lengths)));
            }
        }
        if !entries.is_empty() {
            entries.extend(unreadable);
            self.tables.push(Table::new(name, &group, &header, Ok(entries)));
        }
        for (own, object, links) in groups {
            if above.len() < MAX_DEPTH && !above.iter().any(|group| group.is(&object)) {
                above.push(object);
                self.add_group(&join(name, &own), above, &links, &header);
                above.pop();
            }
        }
    }

    /// The coverage and the values of a HealSparse map. Each column of a record map has a group.
    fn healsparse(&mut self, name: &str, members: Members) -> Vec<Entry> {
        let mut datasets = members.datasets;
        for (own, group, links) in members.groups {
            let inner = self.members(&join(name, &own), &group, &links).datasets.into_iter();
            datasets.extend(
                inner.filter(|inner| inner.0 == "sparse_map").map(|inner| (own.clone(), inner.1)),
            );
        }
        datasets
            .iter()
            .flat_map(|(name, own)| own.entries(name, false))
            .chain(members.unreadable)
            .collect()
    }

    /// The index of the table with this path, with a path that ends so, or within such a group.
    /// Among several, that which has the column `anchor`.
    pub fn choose(
        &mut self,
        path: &Path,
        wanted: Option<&str>,
        anchor: Option<&str>,
    ) -> Result<usize> {
        let ending = wanted.map(|name| join("", name));
        if let Some(ending) = &ending {
            if let Some(exact) = self.tables.iter().position(|table| table.name == *ending) {
                return Ok(exact);
            } else if let Some(table) = self.lone_dataset(path, ending) {
                self.tables.push(table);
                return Ok(self.tables.len() - 1);
            } else if let Some((name, why)) =
                self.broken.iter().find(|own| join(ending, "").starts_with(&join(&own.0, "")))
            {
                return Err(bad!("{name:?} cannot be read: {why}"));
            }
        }
        let ending = ending.unwrap_or_default();
        let with = |test: &dyn Fn(&str) -> bool| {
            (0..self.tables.len()).filter(|&i| test(&self.tables[i].name)).collect::<Vec<_>>()
        };
        let mut found = with(&|name| name.ends_with(&ending));
        if found.is_empty() {
            found = with(&|name| name.contains(&join(&ending, "")));
        }
        if let Some(anchor) = anchor.filter(|_| found.len() > 1) {
            let has_anchor = |&i: &usize| has(&self.tables[i].columns(), anchor);
            found = Some(found.iter().copied().filter(has_anchor).collect::<Vec<_>>())
                .filter(|some| !some.is_empty())
                .unwrap_or(found);
        }
        let is_first = |&i: &usize| self.tables[i].object.is(&self.tables[found[0]].object);
        if !found.is_empty()
            && found.iter().all(is_first)
            && (wanted.is_some() || self.objects < MAX_OBJECTS)
        {
            return Ok(found[0]);
        }
        let all: Vec<&str> =
            self.tables.iter().map(|table| table.name.as_str()).take(100).collect();
        Err(match (&all[..], self.broken.first()) {
            ([], None) => bad!("the HDF5 file holds no table"),
            ([], Some((name, why))) => {
                bad!("the HDF5 file holds no table, and {name:?} cannot be read: {why}")
            }
            _ => bad!("set `hdu` to one of the file's tables: {}", names::list(&all)),
        })
    }

    /// A dataset as a table of its own.
    fn lone_dataset(&mut self, path: &Path, name: &str) -> Option<Table> {
        let root = self.files.root(path).ok()?;
        let opened = Opened::new(self.files.find(&root, name).ok()?).ok()?;
        let (group, own) = name.rsplit_once('/')?;
        let around = self.tables.iter().find(|table| table.name == join("", group));
        let header =
            opened.keys.clone().or(&around.map(|table| table.header.clone()).unwrap_or_default());
        let entries = opened.entries(own, opened.is_transposed(&[]));
        Some(Table::new(name, &opened.object, &header, Ok(entries)))
    }
}

/// Whether a column has this name or path, with or without an index.
fn has(columns: &[Column], wanted: &str) -> bool {
    let all: Vec<&str> = columns.iter().map(|column| column.name.as_str()).collect();
    let bare = wanted.rsplit_once('[').map_or(wanted, |own| own.0);
    [wanted, bare].iter().any(|name| {
        !by_path(columns, name).is_empty() || !matches!(names::lookup(&all, name), Ok(None))
    })
}

/// The table of a compound dataset.
fn of_rows(name: &str, rows: &Opened, meta: Option<&Opened>, outer: &Header) -> Table {
    let mut entries = rows.entries("", false);
    let mut columns: Vec<Column> = entries.iter().map(|entry| entry.column.clone()).collect();
    let described = meta.map_or(Ok(Header::default()), |Opened { dataset, .. }| {
        if decode(|| dataset.raw_byte_len())? > MAX_META_BYTES {
            return Err(bad!("its metadata is past the limit of {MAX_META_BYTES} bytes"));
        }
        astropy::apply(&decode(|| dataset.read_strings())?.join("\n"), &mut columns)
    });
    entries.iter_mut().zip(columns).for_each(|(entry, column)| entry.column = column);
    let header = rows.keys.clone().or(described.as_ref().unwrap_or(&Header::default())).or(outer);
    Table::new(name, &rows.object, &header, described.map(|_| entries))
}
