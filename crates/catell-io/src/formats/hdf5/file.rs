//! Calls into hdf5-reader, and the links that lead from group to group and from file to file.
//!
//! Links are followed here, because the library lists a group only if it can parse every member.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use hdf5_reader::btree_v2::{BTreeV2Header, BTreeV2Record, collect_btree_v2_records_storage};
use hdf5_reader::error::Error as Hdf5Error;
use hdf5_reader::fractal_heap::{FractalHeap, FractalHeapDirectBlockCache};
use hdf5_reader::io::Cursor;
use hdf5_reader::local_heap::LocalHeap;
use hdf5_reader::messages::HdfMessage;
use hdf5_reader::messages::link::{self, LinkTarget};
use hdf5_reader::messages::link_info::LinkInfoMessage;
use hdf5_reader::messages::symbol_table_msg::SymbolTableMessage;
use hdf5_reader::symbol_table::SymbolTableNode;
use hdf5_reader::{FilterRegistry, Hdf5File, OpenOptions, btree_v1};

use super::raw;
use crate::error::{Error, Result, bad, in_decoder, in_file};
use crate::stream::Stream;

/// The limit on the soft and external links that one path may pass, as in libhdf5.
const MAX_LINKS: usize = 16;

fn failure(cause: Hdf5Error) -> Error {
    use Hdf5Error::*;
    match cause {
        Context { source, .. } => failure(*source),
        UnsupportedFilter(filter) => {
            bad!("its HDF5 compression is not read ({filter}); save it with gzip or LZF")
        }
        UnsupportedLayoutClass(3) => {
            bad!(
                "it is a virtual dataset; read the files that it points to, or copy it into a plain one"
            )
        }
        UnsupportedDatatypeClass(_)
        | UnsupportedLayoutVersion(_)
        | UnsupportedEncoding(_)
        | UnsupportedSuperblockVersion(_)
        | ResourceLimit(_) => {
            bad!("this kind of HDF5 is not read ({cause}); save it again with h5py's defaults")
        }
        cause => Error::damaged(cause),
    }
}

/// Makes a call into hdf5-reader, which panics on some damaged files.
pub fn decode<T>(call: impl FnOnce() -> Result<T, Hdf5Error>) -> Result<T> {
    in_decoder("HDF5", call)?.map_err(failure)
}

pub fn open(path: &Path, cache_bytes: usize) -> Result<Hdf5File> {
    let stream = Stream::open(path)?;
    let mut filters = FilterRegistry::new();
    let unpack = |data: &[u8]| raw::lzf(data).ok_or(Hdf5Error::InvalidData("bad LZF data".into()));
    filters.register(32000, Box::new(move |_, data, _| unpack(data)));
    let options =
        OpenOptions::default().with_filter_registry(filters).with_chunk_cache_bytes(cache_bytes);
    let file = decode(|| Hdf5File::open_with_options(path, options))?;
    stream.require(file.superblock().eof_address)?;
    Ok(file)
}

pub fn join(group: &str, name: &str) -> String {
    format!("{}/{}", group.trim_end_matches('/'), name.trim_matches('/'))
}

/// A group or a dataset, where it really is.
#[derive(Clone)]
pub struct Object {
    pub file: Hdf5File,
    pub file_path: PathBuf,
    /// Its path in that file, through hard links alone.
    pub path: String,
    pub address: u64,
}

pub type Link = (String, LinkTarget);

impl Object {
    fn root(file: Hdf5File, file_path: &Path) -> Result<Self> {
        let address = decode(|| file.root_group())?.address();
        Ok(Self { file, file_path: file_path.into(), path: "/".into(), address })
    }

    pub fn is(&self, other: &Self) -> bool {
        (self.address, &self.file_path) == (other.address, &other.file_path)
    }

    pub fn messages(&self) -> Result<Vec<HdfMessage>> {
        Ok(decode(|| self.file.get_or_parse_header(self.address))?.messages.clone())
    }

    /// The links of a group, by name. `None` for anything else.
    pub fn links(&self) -> Result<Option<Vec<Link>>> {
        let mut all = None;
        for message in self.messages()? {
            let links = match message {
                HdfMessage::Link(link) => vec![(link.name, link.target)],
                HdfMessage::SymbolTable(table) => decode(|| self.links_in_table(&table))?,
                HdfMessage::LinkInfo(info) => decode(|| self.links_in_heap(&info))?,
                _ => continue,
            };
            all.get_or_insert_with(Vec::new).extend(links);
        }
        all.iter_mut().for_each(|links: &mut Vec<Link>| links.sort_by(|a, b| a.0.cmp(&b.0)));
        Ok(all)
    }

    /// The bytes of an address and of a length.
    fn sizes(&self) -> [u8; 2] {
        [self.file.superblock().offset_size, self.file.superblock().length_size]
    }

    /// The links of an old group: a tree of symbol nodes, with their names on a heap.
    fn links_in_table(&self, table: &SymbolTableMessage) -> Result<Vec<Link>, Hdf5Error> {
        let (storage, [offset, length]) = (self.file.storage(), self.sizes());
        let heap = LocalHeap::parse_at_storage(storage, table.heap_address, offset, length)?;
        let leaves = btree_v1::collect_btree_v1_leaves_storage(
            storage,
            table.btree_address,
            offset,
            length,
            None,
            &[],
            None,
        )?;
        let mut links = Vec::new();
        for (_, address) in leaves {
            let start = storage.read_range(address, 8)?;
            let count = usize::from(Cursor::new(&start.as_ref()[6..]).read_u16_le()?);
            let bytes = storage.read_range(address, 8 + count * (2 * usize::from(offset) + 24))?;
            let node = SymbolTableNode::parse(&mut Cursor::new(bytes.as_ref()), offset, length)?;
            for entry in node.entries {
                let target = match entry.cache_type {
                    2 => {
                        let place = Cursor::new(&entry.scratch).read_u32_le()?;
                        LinkTarget::Soft { path: heap.get_string_storage(place.into(), storage)? }
                    }
                    _ => LinkTarget::Hard { address: entry.object_header_address },
                };
                links.push((heap.get_string_storage(entry.link_name_offset, storage)?, target));
            }
        }
        Ok(links)
    }

    /// The links of a new group that has too many for its header.
    fn links_in_heap(&self, info: &LinkInfoMessage) -> Result<Vec<Link>, Hdf5Error> {
        let (storage, [offset, length]) = (self.file.storage(), self.sizes());
        if Cursor::is_undefined_offset(info.fractal_heap_address, offset) {
            return Ok(Vec::new());
        }
        let heap =
            FractalHeap::parse_at_storage(storage, info.fractal_heap_address, offset, length)?;
        let tree = BTreeV2Header::parse_at_storage(
            storage,
            info.btree_name_index_address,
            offset,
            length,
        )?;
        let (mut links, mut cache) = (Vec::new(), FractalHeapDirectBlockCache::default());
        for record in
            collect_btree_v2_records_storage(storage, &tree, offset, length, None, &[], None)?
        {
            if let BTreeV2Record::LinkNameHash { heap_id, .. } = record {
                let bytes =
                    heap.get_object_storage_cached(&heap_id, storage, offset, length, &mut cache)?;
                let link = link::parse(&mut Cursor::new(&bytes), offset, length, bytes.len())?;
                links.push((link.name, link.target));
            }
        }
        Ok(links)
    }
}

/// The files that links have led to, by their real paths.
#[derive(Default)]
pub struct Files(HashMap<PathBuf, Object>);

impl Files {
    pub fn root(&mut self, path: &Path) -> Result<Object> {
        let real = path.canonicalize()?;
        if !self.0.contains_key(&real) {
            self.0.insert(real.clone(), Object::root(open(path, 0)?, path)?);
        }
        Ok(self.0[&real].clone())
    }

    /// The object at a path from a group.
    pub fn find(&mut self, group: &Object, path: &str) -> Result<Object> {
        self.find_within(group, path, &mut { MAX_LINKS })
    }

    pub fn follow(&mut self, group: &Object, link: &Link) -> Result<Object> {
        self.follow_within(group, link, &mut { MAX_LINKS })
    }

    fn find_within(&mut self, group: &Object, path: &str, left: &mut usize) -> Result<Object> {
        let mut object =
            if path.starts_with('/') { self.root(&group.file_path)? } else { group.clone() };
        for name in path.split('/').filter(|name| !matches!(*name, "" | ".")) {
            let links = object.links()?.unwrap_or_default();
            let link = links.iter().find(|link| link.0 == name);
            let link = link.ok_or_else(|| bad!("there is nothing at {path:?}"))?;
            object = self.follow_within(&object, link, left)?;
        }
        Ok(object)
    }

    fn follow_within(
        &mut self,
        group: &Object,
        (name, target): &Link,
        left: &mut usize,
    ) -> Result<Object> {
        if !matches!(target, LinkTarget::Hard { .. }) {
            *left = left.checked_sub(1).ok_or_else(|| bad!("its links go round in a circle"))?;
        }
        match target {
            &LinkTarget::Hard { address } => {
                Ok(Object { path: join(&group.path, name), address, ..group.clone() })
            }
            LinkTarget::Soft { path } => self.find_within(group, path, left),
            LinkTarget::External { filename, path } => {
                // As libhdf5 does, a file that has moved is sought beside the one that names it.
                let (folder, given) =
                    (group.file_path.parent().unwrap_or(Path::new("")), Path::new(filename));
                let beside = given.file_name().map(|name| folder.join(name));
                let moved = beside
                    .filter(|beside| given.is_absolute() && !given.exists() && beside.exists());
                let file = moved.unwrap_or_else(|| folder.join(given));
                let found = in_file(&file, || {
                    let root = self.root(&file)?;
                    self.find_within(&root, path, left)
                });
                found.map_err(|error| bad!("it is a link to {error}"))
            }
        }
    }
}
