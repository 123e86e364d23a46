//! Metadata in YAML or JSON, as a tree of text.

use std::collections::HashMap;
use std::rc::Rc;

use yaml_rust2::parser::{Event, Parser};

use crate::error::{Result, bad};
use crate::header::Header;

/// The limit on nesting.
const MAX_DEPTH: usize = 64;

/// Tags are dropped. An alias shares its anchor's node, so no text grows beyond its own size.
#[derive(Clone, Debug)]
pub enum Node {
    Text(Rc<str>),
    List(Rc<[Node]>),
    /// Keys and values in turn.
    Map(Rc<[Node]>),
}

impl Node {
    pub fn parse(text: &str) -> Result<Self> {
        let unreadable = |why: &dyn std::fmt::Display| bad!("its metadata cannot be read ({why})");
        let (mut parser, mut anchors) = (Parser::new_from_str(text), HashMap::new());
        // The collections that are open, each with its anchor.
        let mut open: Vec<(usize, Vec<Self>)> = Vec::new();
        loop {
            let event = parser.next_token().map_err(|cause| unreadable(&cause))?.0;
            let (anchor, node) = match event {
                Event::SequenceStart(anchor, _) | Event::MappingStart(anchor, _) => {
                    if open.len() == MAX_DEPTH {
                        return Err(unreadable(&"it is nested too deeply"));
                    }
                    open.push((anchor, Vec::new()));
                    continue;
                }
                Event::SequenceEnd | Event::MappingEnd => {
                    let (anchor, items) = open.pop().unwrap_or_default();
                    let kind = if event == Event::MappingEnd { Self::Map } else { Self::List };
                    (anchor, kind(items.into()))
                }
                Event::Scalar(text, _, anchor, _) => (anchor, Self::Text(text.into())),
                Event::Alias(anchor) => (0, anchors.get(&anchor).cloned().unwrap_or(Self::empty())),
                Event::StreamEnd => return Ok(Self::empty()),
                _ => continue,
            };
            // Only flat nodes are shared, which keeps the tree about as shallow as it is written.
            if anchor > 0 && node.items().iter().chain(node.pairs()).all(|own| own.text().is_some())
            {
                anchors.insert(anchor, node.clone());
            }
            match open.last_mut() {
                Some((_, items)) => items.push(node),
                None => return Ok(node),
            }
        }
    }

    fn empty() -> Self {
        Self::Text("".into())
    }

    pub fn text(&self) -> Option<&str> {
        if let Self::Text(text) = self { Some(text) } else { None }
    }

    pub fn items(&self) -> &[Self] {
        if let Self::List(items) = self { items } else { &[] }
    }

    fn pairs(&self) -> &[Self] {
        if let Self::Map(pairs) = self { pairs } else { &[] }
    }

    /// The entries of a map, or of a list of maps, which is how YAML keeps an ordered one.
    pub fn entries(&self) -> impl Iterator<Item = (&str, &Self)> {
        let maps = self.items().iter().chain([self]);
        maps.flat_map(|map| map.pairs().chunks_exact(2))
            .filter_map(|pair| Some((pair[0].text()?, &pair[1])))
    }

    pub fn get(&self, key: &str) -> Option<&Self> {
        self.entries().find(|entry| entry.0 == key).map(|entry| entry.1)
    }

    pub fn text_of(&self, key: &str) -> Option<&str> {
        self.get(key)?.text()
    }

    /// Its entries that are text, or a value with a comment.
    pub fn header(&self) -> Header {
        let mut header = Header::default();
        for (key, node) in self.entries() {
            let first = || node.items().first()?.text();
            if let Some(text) = node.text().or(node.text_of("value")).or_else(first) {
                header.insert(key, text.into());
            }
        }
        header
    }
}
