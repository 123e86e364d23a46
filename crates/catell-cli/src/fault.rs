//! Panics. One that ends a command is a fault in catell, and is shown. One that a reader has
//! already turned into an error about a damaged file is not.

use std::backtrace::{Backtrace, BacktraceStatus};
use std::panic::{AssertUnwindSafe, catch_unwind, set_hook, take_hook};
use std::sync::{Mutex, MutexGuard, Once, PoisonError};

use catell::{Error, Result};

struct Held {
    /// The commands that are running. With none, panics are left to the earlier hook.
    commands: usize,
    /// The text of each panic during them.
    panics: String,
}

fn held() -> MutexGuard<'static, Held> {
    static HELD: Mutex<Held> = Mutex::new(Held { commands: 0, panics: String::new() });
    HELD.lock().unwrap_or_else(PoisonError::into_inner)
}

fn install_hook() {
    let earlier = take_hook();
    set_hook(Box::new(move |panic| {
        if held().commands == 0 {
            return earlier(panic);
        }
        let backtrace = Backtrace::capture();
        let text = match backtrace.status() {
            BacktraceStatus::Captured => format!("\n{panic}\n{backtrace}"),
            _ => format!("\n{panic}"),
        };
        held().panics.push_str(&text);
    }));
}

/// Runs `command`, and turns its panic into an error that asks for a report.
pub(crate) fn guard(command: impl FnOnce() -> Result<()>) -> Result<()> {
    static HOOK: Once = Once::new();
    HOOK.call_once(install_hook);
    held().commands += 1;
    let outcome = catch_unwind(AssertUnwindSafe(command));
    let mut held = held();
    let outcome = outcome.unwrap_or_else(|_| {
        let request = "this is a fault in catell: please report it with the lines below";
        Err(Error::Other(format!("{request}{}", held.panics)))
    });
    held.commands -= 1;
    if held.commands == 0 {
        held.panics.clear();
    }
    outcome
}

#[cfg(test)]
mod tests {
    use catell::sht::{Instructions, Workers};

    use super::*;

    #[test]
    fn only_a_panic_that_ends_the_command_is_shown() {
        let refusal = Err(Error::Input("damaged".into()));
        let caught = guard(|| {
            assert!(catch_unwind(|| panic!("in a decoder")).is_err());
            refusal.clone()
        });
        assert_eq!(caught, refusal);

        let workers = Workers::new(1, Instructions::Best).unwrap();
        let fault = guard(|| workers.run(|| panic!("in our code")).unwrap());
        let Err(Error::Other(message)) = fault else { panic!("{fault:?}") };
        for part in ["a fault in catell", "fault.rs", "in our code"] {
            assert!(message.contains(part), "{message}");
        }
        assert!(!message.contains("in a decoder"), "{message}");
    }
}
