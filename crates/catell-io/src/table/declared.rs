//! What the files of one table declare, on which they must agree.

use catell::Frame;

use super::plan::signed;
use super::{Request, Table};
use crate::error::{Result, bad, in_file};
use crate::formats::Source;
use crate::{AngleUnit, meaning, names};

impl Table {
    /// What all those files say that say anything. `what` names it in an error.
    fn agreed(
        &self,
        what: &str,
        said: impl Fn(&dyn Source) -> Result<Option<String>>,
    ) -> Result<Option<String>> {
        let mut first = None;
        for (path, source) in self.sources() {
            let Some(own) = in_file(path, || said(source))? else { continue };
            let (other, theirs) = first.get_or_insert_with(|| (path, own.clone()));
            if names::fold(theirs) != names::fold(&own) {
                let [other, path] = [*other, path].map(|path| path.display());
                return Err(bad!(
                    "{what} is {theirs:?} in {other}, but {own:?} in {path}; convert one of them, or read them as two catalogues"
                ));
            }
        }
        Ok(first.map(|first| first.1))
    }

    /// Refuses a column whose numbers mean different things in different files.
    pub(super) fn check_units(&self, request: &Request) -> Result<()> {
        let unit = |source: &dyn Source, name: &str| {
            Ok::<_, crate::Error>(
                source.columns()[source.find(signed(source, name).1)?.column].unit.clone(),
            )
        };
        let same_unit = |name: &str| {
            self.agreed(&format!("the unit of column {name:?}"), |source| unit(source, name))
                .map(drop)
        };
        match request {
            _ if self.files.len() == 1 => Ok(()),
            Request::Number(name) => same_unit(name),
            Request::Selection(conditions) => {
                conditions.iter().try_for_each(|own| same_unit(&own.column))
            }
            // Angles are converted file by file, but one without a unit is taken as degrees.
            Request::Longitude(name, None) | Request::Latitude(name, None) => {
                let units = self
                    .sources()
                    .map(|(_, source)| unit(source, name))
                    .collect::<Result<Vec<_>>>()?;
                let is_other = |unit: &&String| {
                    matches!(unit.parse(), Ok(AngleUnit::Radians | AngleUnit::Hours))
                };
                match (
                    units.iter().flatten().find(is_other),
                    self.files().zip(&units).find(|own| own.1.is_none()),
                ) {
                    (Some(other), Some((path, _))) => Err(bad!(
                        "{}: column {name:?} has no unit, but another file has it in {other:?}; give it one in the file, or set `unit` if all are alike",
                        path.display()
                    )),
                    _ => Ok(()),
                }
            }
            _ => Ok(()),
        }
    }

    /// The frame that the files declare for two columns of positions.
    pub(crate) fn frame(&self, positions: [&str; 2]) -> Result<Option<Frame>> {
        let of_file = |source: &dyn Source| {
            let [lon, lat] = [source.find(positions[0])?.column, source.find(positions[1])?.column];
            let columns = source.columns();
            let likely = Frame::of_names([&columns[lon].name, &columns[lat].name]);
            let frame = meaning::frame(&source.header_of(&[lon, lat]), likely);
            // A table may hold positions in several frames. The keys of the whole cannot speak of
            // columns that are named after another.
            let is_own = [lon, lat]
                .iter()
                .any(|&i| !matches!(meaning::frame(&columns[i].keys, None), Ok(None)));
            let applies = |frame: &Frame| is_own || likely.is_none_or(|likely| likely == *frame);
            match frame {
                Err(_) if likely == Some(Frame::Galactic) && !is_own => Ok(None),
                frame => {
                    Ok(frame?.filter(applies).map(|frame| format!("{frame:?}").to_lowercase()))
                }
            }
        };
        Ok(self.agreed("the frame", of_file)?.and_then(|name| name.parse().ok()))
    }

    /// What the files say of the sign of U, for a column that keeps its stored sign. A minus before
    /// its name is the user's own conversion.
    pub(super) fn polarisation(&self, column: &str) -> Result<Option<String>> {
        let of_file = |source: &dyn Source| {
            let (sign, name) = signed(source, column);
            let declared = meaning::polarisation(&source.header_of(&[source.find(name)?.column]));
            Ok(Some(declared.filter(|_| sign > 0.0).unwrap_or("COSMO".into())))
        };
        self.agreed("POLCCONV", of_file)
    }
}
