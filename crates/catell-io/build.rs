//! Hashes the code that reads files, so that no cache entry outlives a change to it.

#[path = "../catell/build.rs"]
mod revision;

fn main() {
    revision::main();
}
