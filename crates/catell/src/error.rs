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
}

/// The result of anything that can be given bad input.
pub type Result<T> = std::result::Result<T, Error>;

impl From<catell_sht::Error> for Error {
    fn from(error: catell_sht::Error) -> Self {
        match error {
            // Rows are checked as they are read, so only their products can be infinite.
            catell_sht::Error::NotFinite(_) => Self::Input(
                "weights or values are so large that their products overflow: rescale them".into(),
            ),
            error => Self::Input(error.to_string()),
        }
    }
}

/// Returns [`Error::Input`] with a formatted message.
macro_rules! refuse {
    ($($message:tt)*) => {
        return Err($crate::Error::Input(format!($($message)*)))
    };
}
pub(crate) use refuse;

pub(crate) fn check_limit(what: &str, value: usize, limit: usize) -> Result<()> {
    if value > limit {
        refuse!("{what} is {value}, past the limit of {limit}");
    }
    Ok(())
}
