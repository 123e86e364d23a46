//! Numbers as text.

use std::borrow::Cow;

/// Every integer below this is an exact `f64`.
pub const EXACT: f64 = (1u64 << 53) as f64;

/// `value + rest`, where `rest` is what rounding an integer beyond 2⁵³ lost. The derived order
/// is that of the sums.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub struct Number {
    pub value: f64,
    pub rest: f64,
}

impl From<f64> for Number {
    fn from(value: f64) -> Self {
        Self { value, rest: 0.0 }
    }
}

impl From<i128> for Number {
    fn from(integer: i128) -> Self {
        let value = integer as f64;
        Self { value, rest: (integer - value as i128) as f64 }
    }
}

/// UTF-8 where the bytes are that, and Windows-1252 (which covers Latin-1) otherwise.
pub fn decode(bytes: &[u8]) -> Cow<'_, str> {
    match std::str::from_utf8(bytes) {
        Ok(text) => text.into(),
        Err(_) => encoding_rs::WINDOWS_1252.decode_without_bom_handling(bytes).0,
    }
}

/// The start of a cell or line, for a message.
pub fn excerpt(bytes: &[u8]) -> String {
    let text = decode(bytes);
    match text.char_indices().nth(60) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text.into(),
    }
}

/// Whether a cell of a number column says that it has no value.
pub fn is_missing(cell: &str) -> bool {
    const WORDS: [&str; 15] = [
        "", "nan", "null", "none", "na", "n/a", "#n/a", "<na>", "\\n", "-", "--", "---", "...",
        "–", "—",
    ];
    WORDS.iter().any(|word| cell.eq_ignore_ascii_case(word))
}

/// The number in a cell, NaN for a missing one, or `None` if the cell is anything else.
#[inline]
pub fn parse(cell: &[u8], decimal_comma: bool) -> Option<Number> {
    if !decimal_comma
        && let Ok(value) = fast_float2::parse::<f64, _>(cell)
        && value.abs() < EXACT
    {
        return Some(value.into());
    }
    parse_unusual(decode(cell).trim(), decimal_comma)
}

fn parse_unusual(cell: &str, decimal_comma: bool) -> Option<Number> {
    if is_missing(cell) {
        return Some(f64::NAN.into());
    }
    if let Some(truth) = ["false", "true"].iter().position(|w| cell.eq_ignore_ascii_case(w)) {
        return Some((truth as f64).into());
    }
    // Beside decimal commas a point groups thousands, or is a mistake.
    if decimal_comma && cell.contains('.') {
        return None;
    }
    let plain = cell.chars().map(|c| match c {
        '−' | '–' => '-',
        // Without a decimal mark, 12d30 is an angle.
        'd' if cell.contains(['.', ',']) => 'e',
        'D' => 'e',
        ',' if decimal_comma => '.',
        c => c,
    });
    let mut plain: String = plain.collect();
    if let Ok(integer) = plain.parse::<i128>() {
        return Some(integer.into());
    }
    // Fortran drops the letter of a three-digit exponent: 0.1234-105.
    if let [.., b'0'..=b'9', b'+' | b'-', b'1'..=b'3', b'0'..=b'9', b'0'..=b'9'] = plain.as_bytes()
        && plain.find('.').is_some_and(|point| point <= 2 && plain.len() - point > 7)
    {
        plain.insert(plain.len() - 4, 'e');
    }
    fast_float2::parse::<f64, _>(&plain).ok().map(Number::from)
}
