//! `catell_io::units`.

use std::borrow::Cow;
use std::io::Write;
use std::path::Path;

use catell_io::units::*;

use crate::Auto;

all_variants! {
    Data<'static> {
        Floats(Cow<'static, [f64]>), Vectors(usize, Cow<'static, [f64]>), Integers(Vec<i64>),
        Booleans(Vec<bool>), Texts(Vec<String>),
    }
}

implements! {
    Data<'static>: Auto;
    Reader: Auto;
    Writer<'static>: Unpin;
}

functions! {
    Reader::open(path: &Path) -> catell_io::Result<Reader>;
    Reader::has(this: &Reader, name: &str) -> bool;
    Reader::key(
        this: &Reader, name: &str, key: &str, default: Option<usize>,
    ) -> catell_io::Result<usize>;
    Reader::column(this: &Reader, name: &str, column: usize) -> catell_io::Result<Vec<f64>>;
    Writer::new['a](out: &'a mut dyn Write) -> Writer<'a>;
    Writer::image['a](
        this: &mut Writer<'a>, name: &str, keys: &[(&str, usize)], shape: &[usize],
        values: impl IntoIterator<Item = f64>,
    ) -> std::io::Result<()>;
    Writer::table['a](
        this: &mut Writer<'a>, name: &str, keys: &[(&str, usize)], columns: &[(&str, Data<'_>)],
    ) -> std::io::Result<()>;
}
