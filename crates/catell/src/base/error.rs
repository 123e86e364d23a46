//! Why an analysis stops.

/// A failure, with a message for the user.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The input is wrong, or past a limit. The message names it, and the way out.
    #[error("{0}")]
    Input(String),
    /// Anything else, such as a failing disk or worker.
    #[error("{0}")]
    Other(String),
    /// A computed number is NaN or infinite, and no input is large or small enough to explain it.
    #[doc(hidden)]
    #[error("a fault in catell, please report it: a computed number is not finite")]
    NotFinite,
}

/// The result of anything that can be given bad input.
pub type Result<T> = std::result::Result<T, Error>;

impl From<catell_sht::Error> for Error {
    fn from(error: catell_sht::Error) -> Self {
        match error {
            catell_sht::Error::NotFinite(_) => Self::NotFinite,
            error => Self::Input(error.to_string()),
        }
    }
}

/// Returns [`Error::Input`] with a formatted message.
macro_rules! refuse {
    ($($message:tt)*) => {
        return Err($crate::base::error::Error::Input(format!($($message)*)))
    };
}
pub(crate) use refuse;

pub(crate) fn check_limit(what: &str, value: usize, limit: usize) -> Result<()> {
    if value > limit {
        refuse!("{what} is {value}, past the limit of {limit}");
    }
    Ok(())
}

pub(crate) fn check_finite<'a>(values: impl IntoIterator<Item = &'a f64>) -> Result<()> {
    if values.into_iter().all(|value| value.is_finite()) { Ok(()) } else { Err(Error::NotFinite) }
}

/// Refuses an input whose largest magnitude explains an [`Error::NotFinite`]. A covariance
/// multiplies eight inputs, and doubles end at 10^±308.
pub(crate) fn check_magnitude(what: &str, largest: f64) -> Result<()> {
    if largest >= 1e30 {
        refuse!("{what} reaches {largest:.1e}, so large that its products overflow: rescale it");
    }
    if largest > 0.0 && largest <= 1e-30 {
        refuse!("{what} is at most {largest:.1e}, so small that its products vanish: rescale it");
    }
    Ok(())
}

/// The largest magnitude among some numbers.
pub(crate) fn largest<'a>(values: impl IntoIterator<Item = &'a f64>) -> f64 {
    values.into_iter().fold(0.0, |most, value| value.abs().max(most))
}

/// For a task or an output that reached the wrong place.
pub(crate) fn mismatch() -> Error {
    Error::Other("a task or its output belongs to another step or analysis".into())
}
