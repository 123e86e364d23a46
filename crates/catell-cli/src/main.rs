//! The `catell` program.

use std::process::ExitCode;

// The system allocator returns large buffers to the kernel, and each new one then faults again.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    catell_cli::main(std::env::args_os().skip(1)).into()
}
