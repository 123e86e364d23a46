//! The keys of each field, which pyarrow keeps only in its schema: a flatbuffer, in base 64.

use base64::Engine;

use crate::header::Header;

/// A table of a flatbuffer, by its place.
#[derive(Clone, Copy)]
struct Table<'a> {
    bytes: &'a [u8],
    at: usize,
}

impl<'a> Table<'a> {
    fn word<const N: usize>(self, at: usize) -> Option<[u8; N]> {
        self.bytes.get(at..)?.first_chunk().copied()
    }

    fn count(self, at: usize) -> Option<usize> {
        Some(u32::from_le_bytes(self.word(at)?) as usize)
    }

    /// What the offset at this place points to.
    fn follow(self, at: usize) -> Option<Self> {
        Some(Self { at: at + self.count(at)?, ..self })
    }

    /// The table, string or list that is its member number `index`.
    fn member(self, index: usize) -> Option<Self> {
        let back = i32::from_le_bytes(self.word(self.at)?) as isize;
        let places = self.at.checked_add_signed(-back)?;
        let short = |at| Some(usize::from(u16::from_le_bytes(self.word(at)?)));
        let entry = Some(4 + 2 * index).filter(|&entry| Some(entry) < short(places))?;
        self.follow(self.at + short(places + entry).filter(|&offset| offset > 0)?)
    }

    fn text(self, index: usize) -> Option<&'a str> {
        let at = self.member(index)?.at;
        std::str::from_utf8(self.bytes.get(at + 4..)?.get(..self.count(at)?)?).ok()
    }

    fn list(self, index: usize) -> impl Iterator<Item = Self> {
        let at = self.member(index).map(|list| list.at);
        let places = at
            .into_iter()
            .flat_map(move |at| (1..=self.count(at).unwrap_or(0)).map(move |i| at + 4 * i));
        places.map_while(move |at| self.follow(at))
    }
}

/// Each field's name and keys. The numbers are those of Arrow's `Message.fbs` and `Schema.fbs`.
pub fn field_keys(encoded: &str) -> Option<Vec<(String, Header)>> {
    let bytes = base64::engine::general_purpose::STANDARD.decode(encoded).ok()?;
    // The message follows its length, and since Arrow 0.15 a marker before that.
    let bytes = bytes.get(if bytes.starts_with(&[255; 4]) { 8 } else { 4 }..)?;
    let schema = Table { bytes, at: 0 }.follow(0)?.member(2)?;
    // A sound schema holds each text once, so this bounds what a damaged one can cost.
    let mut left = bytes.len();
    let mut fields = Vec::new();
    for field in schema.list(1) {
        let (name, mut keys) = (field.text(0).unwrap_or(""), Header::default());
        left = left.checked_sub(1 + name.len())?;
        for pair in field.list(6) {
            let [key, value] = [0, 1].map(|index| pair.text(index).unwrap_or(""));
            left = left.checked_sub(1 + key.len() + value.len())?;
            keys.insert(key, value.into());
        }
        fields.push((name.into(), keys));
    }
    Some(fields)
}
