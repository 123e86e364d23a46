//! Text that is safe to print.

/// Text from files, with its control characters spelled out so that they cannot drive a terminal.
pub fn printable(text: &str) -> String {
    let spell = |c: char| if c.is_control() { c.escape_default().collect() } else { c.to_string() };
    text.chars().map(spell).collect()
}
