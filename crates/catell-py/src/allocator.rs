//! The allocator. The system's returns large buffers to the kernel, and each new one faults again.

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

// SAFETY: this is the signature in mimalloc.h, and any thread may call it at any time.
unsafe extern "C" {
    safe fn mi_collect(force: bool);
}

/// Returns what has long been free to the system. mimalloc does so only when it is next called, and
/// a Legendre stage makes few calls.
pub(crate) fn release_idle_memory() {
    mi_collect(false);
}
