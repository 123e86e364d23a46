//! Progress, notes and warnings on standard error.

use std::io::{IsTerminal, Write};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use catell::Progress;
use catell_frontend::printable;
use indicatif::{ProgressBar, ProgressStyle};

/// Shows a progress bar on a terminal, and elsewhere a line for each stage.
#[derive(Debug)]
pub struct Console {
    quiet: bool,
    bar: Mutex<ProgressBar>,
}

impl Console {
    /// With `quiet`, only warnings are shown.
    pub fn new(quiet: bool) -> Self {
        Self { quiet, bar: Mutex::new(ProgressBar::hidden()) }
    }

    fn bar(&self) -> MutexGuard<'_, ProgressBar> {
        self.bar.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Ends the current stage.
    pub(crate) fn finish(&self) {
        std::mem::replace(&mut *self.bar(), ProgressBar::hidden()).finish_and_clear();
    }

    /// Prints above the bar.
    pub(crate) fn say(&self, message: &str) {
        let lines: Vec<String> = message.lines().map(printable).collect();
        // There is nowhere to report a closed standard error.
        let _ = self.bar().suspend(|| writeln!(std::io::stderr(), "{}", lines.join("\n")));
    }

    /// As [`Self::say`], unless quiet.
    pub(crate) fn inform(&self, message: &str) {
        if !self.quiet {
            self.say(message);
        }
    }
}

impl Progress for Console {
    fn stage(&self, name: &str, total: Option<u64>) {
        self.finish();
        if self.quiet || !std::io::stderr().is_terminal() {
            return self.inform(name);
        }
        let (bar, template) = match total {
            Some(total) => {
                (ProgressBar::new(total), "{bar:24} {percent:>3}% {elapsed:>3} {wide_msg}")
            }
            None => (ProgressBar::new_spinner(), "{spinner} {elapsed:>3} {wide_msg}"),
        };
        bar.set_style(ProgressStyle::with_template(template).expect("the templates are valid"));
        bar.set_message(printable(name));
        bar.enable_steady_tick(Duration::from_millis(120));
        *self.bar() = bar;
    }

    fn advance(&self, steps: u64) {
        self.bar().inc(steps);
    }

    fn note(&self, message: &str) {
        self.inform(&format!("note: {message}"));
    }

    fn warn(&self, message: &str) {
        self.say(&format!("warning: {message}"));
    }
}

impl Drop for Console {
    fn drop(&mut self) {
        self.finish();
    }
}
